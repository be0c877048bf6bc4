"""A stand-in for your simulator: the water in a well returns to its rest level after pumping."""

import math
from pathlib import Path

lines = (line.split("=") for line in Path("case.in").read_text().splitlines() if line.strip())
case = {name.strip(): float(value) for name, value in lines}


def head(hours: float) -> float:
    return case["rest"] + (case["initial"] - case["rest"]) * math.exp(-case["rate"] * hours)


Path("out.csv").write_text("time,head\n" + "".join(f"{hours},{head(hours)}\n" for hours in range(13)))
print("head after a day =", head(24))
