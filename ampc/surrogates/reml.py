"""Universal kriging's equations, and its hyperparameters by restricted maximum likelihood."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg, optimize

from ampc._arrays import Array
from ampc.surrogates.kernels import correlation, correlation_slope

# Lengths, in spreads of the draws: shorter ones no design resolves, and longer ones act as infinite.
SHORTEST, USUAL, LONGEST = 0.2, 4.0, 1e4
# As shares of the kernel's variance. The least nugget keeps the matrix positive definite in floats.
LEAST_NUGGET, MOST_NUGGET = 1e-12, 1.0
# Each log length is pulled toward their mean with this precision, so that few runs give no wild ones.
PULL = 0.1
# Each fit starts from the last one's optimum, and a log likelihood this flat is as good as its peak.
ITERATIONS, FLAT = 25, 0.3


@frozen(eq=False)
class Hyperparameters:
    """A run of weight w has an error variance of `nugget + slack * (1 / w - 1)`, in the kernel's units."""

    lengths: Array
    nugget: float = 1e-7
    slack: float = 1e-6

    @classmethod
    def from_logs(cls, logs: Array) -> Self:
        return cls(np.exp(logs[:-2]), *np.exp(logs[-2:]))

    @property
    def logs(self) -> Array:
        return np.log(np.r_[self.lengths, self.nugget, self.slack])


@frozen(eq=False)
class Equations:
    """The kriging system, whitened by the Cholesky factor of the runs' covariance."""

    correlations: Array
    factor: Array
    trend_axes: Array  # with `trend_factor`, the QR decomposition of the whitened trend
    trend_factor: Array

    @classmethod
    def of(cls, features: Array, trend: Array, weights: Array, hyperparameters: Hyperparameters) -> Self:
        scaled = features / hyperparameters.lengths
        correlations = correlation(scaled, scaled)
        errors = hyperparameters.nugget + hyperparameters.slack * (1 / weights - 1)
        # Rounding in a squared distance grows with the distance from the origin.
        errors += 1e-14 * (scaled**2).sum(axis=1) + 1e-15 * len(scaled)
        factor = linalg.cholesky(correlations + np.diag(errors), lower=True, check_finite=False)
        return cls(correlations, factor, *np.linalg.qr(_solve(factor, trend)))

    def coefficients(self, outputs: Array) -> tuple[Array, Array]:
        """Those of the trend, and those of the kernel."""
        whitened = _solve(self.factor, outputs)
        explained = self.trend_axes.T @ whitened
        rest = whitened - self.trend_axes @ explained
        return linalg.solve_triangular(self.trend_factor, explained, check_finite=False), _solve(
            self.factor, rest, transposed=True
        )

    def reductions(self, correlations: Array, trend: Array) -> tuple[Array, Array]:
        """A and B such that the covariance at new points is their correlation - AᵀA + BᵀB."""
        whitened = _solve(self.factor, correlations.T)
        return whitened, np.linalg.solve(self.trend_factor.T, trend.T) - self.trend_axes.T @ whitened

    def projector(self) -> Array:
        """The inverse covariance, with the trend projected out."""
        inverse = np.tril(linalg.lapack.dpotri(self.factor, lower=True)[0])
        trend = _solve(self.factor, self.trend_axes, transposed=True)
        return inverse + np.tril(inverse, -1).T - trend @ trend.T

    @property
    def log_determinant(self) -> float:
        return 2 * float(
            np.log(self.factor.diagonal()).sum() + np.log(abs(self.trend_factor.diagonal())).sum()
        )


def _solve(factor: Array, right: Array, transposed: bool = False) -> Array:
    return linalg.solve_triangular(factor, right, lower=True, trans=int(transposed), check_finite=False)


def objective(
    logs: Array, features: Array, trend: Array, outputs: Array, weights: Array
) -> tuple[float, Array]:
    """Twice the negative restricted log likelihood, with one amplitude for all outputs, and its gradient."""
    hyperparameters = Hyperparameters.from_logs(logs)
    equations = Equations.of(features, trend, weights, hyperparameters)
    freedom = len(trend) - trend.shape[1]
    coefficients = equations.coefficients(outputs)[1]
    square = ((equations.factor.T @ coefficients) ** 2).sum() + np.finfo(float).tiny
    by_entry = equations.projector() - coefficients @ coefficients.T * (freedom / square)

    scaled = features / hyperparameters.lengths
    by_pair = by_entry * correlation_slope(equations.correlations)
    by_length = 2 * (by_pair.sum(axis=1) @ scaled**2 - (scaled * (by_pair @ scaled)).sum(axis=0))
    by_nugget = hyperparameters.nugget * by_entry.trace()
    by_slack = hyperparameters.slack * by_entry.diagonal() @ (1 / weights - 1)
    offsets = logs[:-2] - logs[:-2].mean()
    value = freedom * np.log(square) + equations.log_determinant + PULL * offsets @ offsets
    return value, np.r_[by_length + 2 * PULL * offsets, by_nugget, by_slack]


def most_likely(
    guesses: list[Hyperparameters], features: Array, trend: Array, outputs: Array, weights: Array
) -> Hyperparameters:
    """The optimum that lies downhill from the best of the guesses."""
    bounds = np.log([(SHORTEST, LONGEST)] * features.shape[1] + [(LEAST_NUGGET, MOST_NUGGET)] * 2)
    arguments = (features, trend, outputs, weights)
    start = min(
        (guess.logs.clip(*bounds.T) for guess in guesses), key=lambda logs: objective(logs, *arguments)[0]
    )
    # L-BFGS-B's first step is the whole gradient, which must not reach the bounds.
    scale = 1 / len(features)

    def scaled(logs: Array) -> tuple[float, Array]:
        value, gradient = objective(logs, *arguments)
        return scale * value, scale * gradient

    options = {"maxfun": ITERATIONS, "maxiter": ITERATIONS, "gtol": FLAT * scale}
    found = optimize.minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Hyperparameters.from_logs(found.x)
