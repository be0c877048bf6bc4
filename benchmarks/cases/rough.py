"""Models whose outputs carry a solver's error, which is the same at the same point and new at any other.

The reference is the posterior of the clean model, since the error is an artefact that should be averaged out.
"""

import functools
import zlib

import attrs
import numpy as np
from scipy import stats

import ampc
from benchmarks.cases import fields
from benchmarks.cases.base import Collection, around, between, by_column

LEVELS = (0, 0.03, 0.1, 0.3)  # of the jitter, in sds of the noise
_CLEAN = Collection()
_CLEAN.add(fields.heat2)


@_CLEAN.add
def peaks(rng):
    """Two Gaussian peaks on a decaying background, as in NIST's Gauss1. The priors keep the peaks apart."""
    x = np.linspace(1, 250, 100)

    def spectrum(base, decay, *peaks):
        bumps = (
            size * np.exp(-(((x - place) / width) ** 2)) for size, place, width in (peaks[:3], peaks[3:])
        )
        return base * np.exp(-decay * x) + sum(bumps)

    first = [around(90, 1.5), stats.norm(70, 12), between(10, 40)]
    second = [around(80, 1.5), stats.norm(175, 12), between(10, 40)]
    return {
        "model": by_column(spectrum),
        "prior": [between(50, 150), around(0.01, 1.6), *first, *second],
        "sd": 2.5,
        "truth": [99, 0.0105, 100, 67, 23, 72, 179, 18],
        "far": True,
    }


def _jittered(name, level, seed=0):
    clean = _CLEAN[name](seed)
    problem = clean.problem

    def model(parameters):
        rng = np.random.default_rng(zlib.crc32(parameters.tobytes()))
        return problem.model(parameters) + level * problem.noise.sd * rng.standard_normal(problem.data.shape)

    return attrs.evolve(clean, problem=ampc.Problem(model, problem.prior, problem.data, problem.noise))


ROUGH = {
    f"{name}-jitter-{level}": functools.partial(_jittered, name, level) for name in _CLEAN for level in LEVELS
}
