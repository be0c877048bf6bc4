"""The paper's theorem, corrected: bounds on a posterior's error from constants that the user supplies."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ampc._support.inputs import as_floats


def kl_bound(feasible_error: float, largest_error: float, mass: float) -> float:
    """KL(surrogate's posterior ‖ true) ≤ eᵃ (h(a) + h(M) μ / (1 - μ)), where h(t) = t eᵗ - eᵗ + 1.

    Δ is the surrogate's log likelihood minus the true one. This is a bound only if the arguments
    are: no number of runs reveals M.

    Args:
        feasible_error: a, a bound on |Δ| over the feasible set.
        largest_error: M, a bound on |Δ| everywhere.
        mass: μ, the true posterior's mass outside the feasible set, or a bound on it.
    """
    _require_non_negative(feasible_error=feasible_error, largest_error=largest_error, mass=mass)
    if mass > 1:
        raise ValueError(f"mass is {mass!r}: give a probability, from 0 to 1")
    if mass == 1:
        return np.inf
    with np.errstate(over="ignore"):
        outside = _h(largest_error) * mass / (1 - mass) if mass else 0.0
        return float(np.exp(feasible_error) * (_h(feasible_error) + outside))


def hellinger_bound(feasible_error: float, largest_error: float, mass: float) -> float:
    """The corollary H ≤ √(KL / 2), which is never above 1. The arguments are those of `kl_bound`."""
    return min(1.0, float(np.sqrt(kl_bound(feasible_error, largest_error, mass) / 2)))


def gaussian_error_bound(
    threshold: float, *, data: ArrayLike, sd: float, model_norm: float, surrogate_norm: float
) -> float:
    """A bound on |Δ| under independent Gaussian noise, wherever no output is off by more than ε.

    It is a = √n ε (C_H + C_L + 2‖d‖) / 2σ². As the outputs cannot differ by more than C_H + C_L, that
    takes the place of √n ε when it is smaller, so an infinite threshold gives M.

    Args:
        threshold: ε, in the outputs' units.
        data: The n observations d. NaN entries are left out.
        sd: The noise's standard deviation σ.
        model_norm: C_H, a bound on the Euclidean norm of the model's outputs.
        surrogate_norm: C_L, the same for the surrogate.
    """
    _require_non_negative(threshold=threshold, model_norm=model_norm, surrogate_norm=surrogate_norm)
    if np.ndim(sd) or not 0 < sd < np.inf:
        raise ValueError(f"sd is {sd!r}: give one positive number, such as the smallest of several")
    values = as_floats(data, "data")
    values, norms = values[~np.isnan(values)], model_norm + surrogate_norm
    gap = min(np.sqrt(len(values)) * threshold, norms) if len(values) else 0.0
    return float(gap / sd * (norms + 2 * np.linalg.norm(values)) / (2 * sd)) if gap else 0.0


def _h(t: float) -> float:
    # The incomplete gamma function gives this without cancellation, where t is small.
    return float(t * np.expm1(t) - np.exp(t) * special.gammainc(2, t) if t < 1 else (t - 1) * np.exp(t) + 1)


def _require_non_negative(**arguments: float) -> None:
    for name, value in arguments.items():
        if not isinstance(value, int | float | np.number) or not value >= 0:
            raise ValueError(f"{name} is {value!r}: give one number, of at least 0")
