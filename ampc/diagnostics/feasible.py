"""Where a surrogate is within ε of the model, and how much posterior mass lies elsewhere."""

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike
from scipy import special

from ampc._support.arrays import Mask
from ampc._support.inputs import as_floats
from ampc.diagnostics.divergences import read_logs


@frozen
class Estimate:
    """A number estimated from draws.

    Attributes:
        value: The estimate.
        low: The lower end of its confidence interval.
        high: The upper end.
    """

    value: float
    low: float
    high: float


def feasible_set(outputs: ArrayLike, predictions: ArrayLike, threshold: float) -> Mask:
    """Which points lie in the paper's Γ(ε), where no output is off by more than ε.

    Args:
        outputs: The model's outputs, with the points along the first axis. A point where one is NaN
            or infinite is never feasible.
        predictions: The surrogate's, in the same shape.
        threshold: ε, in the outputs' units.
    """
    true, predicted = as_floats(outputs, "outputs"), as_floats(predictions, "predictions")
    if true.shape != predicted.shape or true.ndim == 0:
        raise ValueError(
            f"outputs has shape {true.shape} and predictions {predicted.shape}: give both as (point, output)"
        )
    if not threshold >= 0:
        raise ValueError(f"threshold is {threshold!r}: give an error of at least 0")
    with np.errstate(invalid="ignore", over="ignore"):
        errors = abs(true - predicted)
    return np.asarray((np.isfinite(errors) & (errors <= threshold)).all(axis=tuple(range(1, true.ndim))))


def infeasible_mass(
    feasible: ArrayLike, log_weights: ArrayLike | None = None, *, confidence: float = 0.9
) -> Estimate:
    """The paper's μ: the true posterior's mass outside the feasible set, from independent draws.

    The interval is Clopper and Pearson's. With weights it uses their effective number, and is approximate.

    Args:
        feasible: For each draw, whether it is feasible.
        log_weights: The true log posterior minus the log density drawn from, up to a constant: -Δ for
            draws from the surrogate's posterior, and None for draws from the true one.
        confidence: The chance that the interval holds μ.
    """
    inside = np.atleast_1d(feasible)
    if inside.dtype != bool or inside.size == 0:
        raise ValueError(
            f"feasible is {feasible!r:.80}: give True or False for each draw, as feasible_set does"
        )
    if not 0 < confidence < 1:
        raise ValueError(f"confidence is {confidence!r}: give a chance between 0 and 1, such as 0.9")
    logs = np.zeros(inside.shape) if log_weights is None else log_weights
    weights = np.exp(read_logs(logs, "log_weights", inside.shape))
    outside, within = weights[~inside].sum(), weights[inside].sum()
    mass, count = outside / (outside + within), weights.sum() ** 2 / (weights**2).sum()
    misses, hits, tail = mass * count, (1 - mass) * count, (1 - confidence) / 2
    low = special.betaincinv(misses, hits + 1, tail) if misses else 0.0
    high = special.betaincinv(misses + 1, hits, 1 - tail) if hits else 1.0
    return Estimate(float(mass), float(np.fmin(low, mass)), float(np.fmax(high, mass)))
