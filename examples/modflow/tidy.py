"""Turn MODFLOW's table, which has a column for each well, into rows of well, date and head."""

import csv
from datetime import date, timedelta
from pathlib import Path

# The steady state takes the first day.
START = date(2018, 12, 31)

rows = list(csv.DictReader(Path("heads.csv").read_text().splitlines()))
lines = ["well,date,head"]
for well in list(rows[0])[1:]:
    lines += [f"{well},{START + timedelta(float(row['time']))},{row[well]}" for row in rows]
Path("simulated.csv").write_text("\n".join(lines) + "\n")

fen = [float(row["FEN"]) for row in rows]
print("drawdown at the fen =", fen[0] - min(fen))
