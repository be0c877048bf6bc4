"""One surrogate of every run, which must be fine in the posterior and roughly right across the prior."""

import numpy as np
from attrs import evolve

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.samplers.default.refine.boundary import Boundary
from ampc.samplers.default.refine.local_posterior import LocalPosterior
from ampc.samplers.default.refine.refinement import MOST_RUNS
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.surrogates.base import Surrogate
from ampc.surrogates.kriging.kriging import Kriging

# A run's weight halves LENIENCE beyond NEAR from the best fit, in units of the noise, and falls as the
# square.
NEAR, LENIENCE = 6.0, 5.0
# Residuals are compressed beyond this distance, so that a blow-up refutes a surrogate and does not swamp it.
COMPRESSED = 300
# Sharper changes of scale fold a parameter's tail into one point, and an arm with it.
SHARPEST = 1.0


def fit_everywhere(scored: ScoredRuns, surrogate: Surrogate, focus: Array) -> LocalPosterior:
    if isinstance(surrogate, Kriging):
        surrogate = evolve(surrogate, _sharpest=SHARPEST, _hasty=True)
    runs = np.sort(np.argsort(scored.costs)[: min(scored.usable.sum(), MOST_RUNS)])
    best = scored.residual(int(scored.costs.argmin()))
    changes = scored.residuals(runs) - best
    sizes = np.linalg.norm(changes / scored.likelihood.scales(best), axis=1) + 1e-300
    apart = COMPRESSED * np.arcsinh(sizes / COMPRESSED)
    residuals = best + changes * (apart / sizes)[:, None]
    weights = 1 / (1 + ((apart - NEAR).clip(0) / LENIENCE) ** 2)
    frame, made, boundary = Frame.of(scored.prior_axes), scored.usable | scored.failed, None
    if scored.failed.any():
        boundary = Boundary.between(scored.points[made], scored.usable[made], frame)
    return LocalPosterior.of(
        scored, surrogate.focus(focus), scored.points[runs], residuals, weights, frame, boundary
    )
