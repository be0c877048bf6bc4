"""The benchmark problems. `CASES[name](seed)` makes one, with a truth and noise drawn from that seed."""

from benchmarks.cases import curves, dynamics, fields, modes, shapes, untuned  # noqa: F401 (they fill CASES)
from benchmarks.cases.base import CACHE, CASES
from benchmarks.cases.hidden import HIDDEN
from benchmarks.cases.later import LATER
from benchmarks.cases.rough import ROUGH
from benchmarks.cases.sloppy import SLOPPY

__all__ = ["CACHE", "CASES", "EVERY", "HIDDEN", "LATER", "ROUGH", "SLOPPY", "varied"]

EVERY = CASES | HIDDEN | LATER | SLOPPY | ROUGH
DATA_SEEDS = 3
# The references of these cases are slow to make, or their data are real.
ONE_DATA_SET = ("darcy", "heat", "lynx-hare", "thin-ridge")


def varied(name, seed):
    """A case on one of its few data sets, for the job with this seed."""
    return CASES[name](0 if name.startswith(ONE_DATA_SET) else seed % DATA_SEEDS)
