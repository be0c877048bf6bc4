"""A stand-in problem, so that a model without data can use the same executors and store."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampc._support.data.layout import PLAIN
from ampc._support.inputs import as_floats
from ampc.evaluation.failures import PATIENCE, model_error
from ampc.evaluation.runners.base import Runner
from ampc.noise.gaussian import GaussianNoise
from ampc.priors.prior import Prior
from ampc.problem import Problem
from ampc.store.attempt import NOT_FINITE, Attempt

# With no noise to go by, a store takes two models for the same within about this share of their outputs.
_SAME_MODEL = 1e-3


def without_data(model: Any, prior: Prior, runner: Runner) -> tuple[Problem, int]:
    """A problem with stand-in data shaped like the outputs, and the runs that it took to learn that shape."""
    points = np.r_[np.zeros((1, prior.size)), prior.space.draw(PATIENCE - 1, np.random.default_rng(0))]
    for runs, parameters in enumerate(prior.to_user(points), 1):
        reply = runner.run_one(parameters)
        value = np.nan if reply.cause else reply.value
        sets = value if isinstance(value, Mapping) else {PLAIN: value}
        arrays = {key: as_floats(each, "the model's output") for key, each in sets.items()}
        output = np.concatenate([np.empty(0), *(each.ravel() for each in arrays.values())])
        if np.isfinite(output).all():
            noise = GaussianNoise(sd=_SAME_MODEL * abs(output).max(initial=0) or 1.0)
            zeros = {key: np.zeros(each.shape) for key, each in arrays.items()}
            return Problem(model, prior, zeros if sets is value else zeros[PLAIN], noise), runs
    last = Attempt(parameters, None, "offline", 0.0, reply.cause or NOT_FINITE, reply.traceback)
    raise model_error(f"The model failed in every one of its first {PATIENCE} runs.", last, prior.names)
