"""The contract of a `Surrogate`."""

import numpy as np

from ampc._support.arrays import Array
from ampc.surrogates.base import Surrogate
from ampc.testing._contract import Contract, alike, smooth_outputs

# Rounding may be magnified this far by a badly conditioned fit.
_TOLERANCE = 1e-6


def check_surrogate(surrogate: Surrogate, *, size: int = 2, runs: int | None = None) -> None:
    """Check that `fit` returns an independent copy that has learned the runs, and that its errors are sound.

    Args:
        surrogate: The surrogate, fitted or not.
        size: The number of parameters to try it with.
        runs: How many runs to fit it to. The default is 30 for each parameter.
    """
    contract, rng = Contract(surrogate), np.random.default_rng(0)
    contract.require_kind(surrogate, Surrogate, "the surrogate")
    points, fresh = rng.uniform(-0.9, 0.9, (runs or 30 * size, size)), rng.uniform(-0.6, 0.6, (41, size))

    def predict(fitted: Surrogate, count: int, at: Array = fresh) -> Array:
        return contract.array(contract.call(fitted.predict, at), (len(at), count), "predict's result")

    def fit(source: Surrogate, count: int, weights: Array | None) -> Surrogate:
        fitted = contract.call(source.fit, points, smooth_outputs(points, count), weights)
        contract.require_kind(fitted, Surrogate, "fit's result")
        contract.require(fitted is not source, "fit must return a copy, not the surrogate itself")
        truth = smooth_outputs(fresh, count)
        missed = np.mean((predict(fitted, count) - truth) ** 2) / truth.var(axis=0).mean()
        rule = f"a fit to a nearly linear model must explain half of its variance, but misses {missed:.0%}"
        contract.require(missed < 0.5, rule)
        return fitted

    fitted = fit(surrogate, 3, None)
    predictions = predict(fitted, 3)
    alone = np.concatenate([predict(fitted, 3, row[None]) for row in fresh[:3]])
    contract.require(alike(predictions[:3], alone, _TOLERANCE), "a prediction must not depend on other rows")
    _check_errors(contract, fitted, fresh, points)

    # Samplers refit the last fit, with weights and with other numbers of outputs.
    focused = contract.call(fitted.focus, fresh)
    contract.require_kind(focused, Surrogate, "focus's result")
    for source, count in ((focused, 1), (fitted, 5)):
        fit(source, count, rng.uniform(0.3, 1, len(points)))
    after = np.asarray(fitted.predict(fresh.copy()))
    contract.require(
        alike(predictions, after, _TOLERANCE), "fit and focus must leave the surrogate unchanged"
    )
    again = predict(fit(surrogate, 3, None), 3)
    contract.require(alike(predictions, again, _TOLERANCE), "the same runs must give the same fit")


def _check_errors(contract: Contract, fitted: Surrogate, points: Array, run_points: Array) -> None:
    count = len(points)
    variance = contract.array(contract.call(fitted.variance, points, run_points), (count,), "variance")
    contract.require((variance >= 0).all(), "variance must not be negative")
    matrix = contract.array(
        contract.call(fitted.covariance, points, run_points), (count, count), "covariance"
    )
    # Small variances are differences of large numbers, so these hold only roughly.
    contract.require(
        alike(variance, matrix.diagonal(), 0.01), "covariance must have variance on its diagonal"
    )
    eigenvalues = np.linalg.eigvalsh(matrix)
    sound = alike(matrix, matrix.T, 0.01) and eigenvalues[0] >= -0.01 * eigenvalues[-1]
    contract.require(sound, "covariance must be symmetric and positive semi-definite")
