"""Calibrate a program that reads an input file and writes a table.

The program here is a few lines of Python that know nothing of ampc. Put your own executable in its place.
"""

import sys
import tempfile
from pathlib import Path

from scipy import stats

import ampc

# A cup cools toward room temperature, and is read every five minutes.
PROGRAM = """
import math

settings = dict(line.split("=") for line in open("cup.in"))
room, rate = float(settings["room"]), float(settings["rate"])
with open("cup.out", "w") as out:
    print("Temperature in Celsius", file=out)
    for minute in range(5, 35, 5):
        print(f"{room + (90 - room) * math.exp(-rate * minute):.8E}", file=out)
"""
TEMPLATE = """\
room={{room temperature}}
rate={{cooling rate}}
"""
READINGS = [72.3, 58.6, 49.3, 41.6, 36.6, 32.2]  # made up, near room = 21 and rate = 0.06

with tempfile.TemporaryDirectory() as folder:
    program, template = Path(folder, "cup.py"), Path(folder, "cup.in")
    program.write_text(PROGRAM)
    template.write_text(TEMPLATE)

    problem = ampc.Problem(
        ampc.CommandModel([sys.executable, program], template=template, output_file="cup.out"),
        prior={"room temperature": stats.uniform(10, 20), "cooling rate": stats.lognorm(1, scale=0.1)},
        data=READINGS,
        noise=ampc.GaussianNoise(sd=0.3),
    )
    result = ampc.sample(problem, rng=0)

print(result.summary())
