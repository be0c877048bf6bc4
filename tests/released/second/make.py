"""The jobs behind the files in this folder, which commit 68826f5 wrote by running this script."""

import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import ampc
from ampc.cli import main

TIMES = np.arange(1.0, 7.0)
HEADS = np.array([1.52, 2.06, np.nan, 2.91, 3.55, 3.98])
SD, SEED, HALF = 0.1, 5, 12
PRIOR = {"a": stats.norm(0, 2), "b": stats.norm(0, 1), "end": 10}
COMMAND = 'command = ["awk", "-f", "line.awk", "case.in"]\n'
FILES = {
    "job.toml": f"""\
[model]
{COMMAND}templates = ["case.in"]
files = ["line.awk"]

[parameters]
a = {{ prior = "normal", mean = 0, sd = 2 }}
b = {{ prior = "normal", mean = 0, sd = 1 }}
end = 10

[data.head]
file = "heads.csv"
output = "out.csv"
match = "time"
noise = {{ kind = "gaussian", sd = 0.1 }}

[forecasts.peak]
key = "peak level"

[run]
seed = 0
batch = 8
draws = 200
""",
    "case.in": "{{a}} {{b}} {{end}}\n",
    "line.awk": """{
    print "time,head" > "out.csv"
    for (t = 0; t <= 8; t++) printf "%d,%.17g\\n", t, $1 + $2 * t > "out.csv"
    printf "peak level = %.17g\\n", $1 + $2 * $3
}
""",
    "heads.csv": "time,head\n" + "".join(f"{t:g},{h}\n" for t, h in zip(TIMES, HEADS, strict=True)),
}


def line(a, b, end):
    return {"head": a + b * TIMES, "peak": a + b * end}


def problem(model=line, prior=PRIOR, heads=HEADS, sd=SD):
    return ampc.Problem(model, prior, {"head": heads}, ampc.GaussianNoise(sd=sd))


def interrupted(calls):
    def model(a, b, end):
        calls.append(a)
        if len(calls) > HALF:
            raise KeyboardInterrupt
        return line(a, b, end)

    return model


def run_by_hand(folder):
    with (folder / "stdout.txt").open("w") as out:
        subprocess.run(["awk", "-f", "line.awk", "case.in"], cwd=folder, stdout=out, check=True)


def write_jobs(root):
    """A finished job of a program, and a job by hand whose third sitting is half done."""
    for name, dropped in (("program", "\0"), ("by-hand", COMMAND)):
        (root / name).mkdir()
        for file, text in FILES.items():
            (root / name / file).write_text(text.replace(dropped, ""))
    main(["run", str(root / "program")])
    for sitting in range(3):
        main(["run", str(root / "by-hand")])
        pending = sorted(root.glob("by-hand/job.results/pending/*"))
        for folder in pending[: len(pending) // 2 if sitting == 2 else None]:
            run_by_hand(folder)
    for large in ("report.html", "result.nc"):
        (root / "program/job.results" / large).write_text("This file was cut to keep the archive small.\n")


if __name__ == "__main__":
    folder = Path(__file__).parent
    ampc.sample(problem(), rng=SEED, store=folder / "finished.db")
    unknown_sd = problem(sd=stats.loguniform(0.03, 0.3))
    ampc.sample(unknown_sd, rng=SEED, draws=200, store=folder / "unknown-sd.db").save(folder / "result.nc")
    with contextlib.suppress(KeyboardInterrupt):
        ampc.sample(problem(interrupted([])), rng=SEED, store=folder / "half-finished.db")
    with tempfile.TemporaryDirectory() as root:
        write_jobs(Path(root))
        shutil.make_archive(str(folder / "job-folders"), "gztar", root)
