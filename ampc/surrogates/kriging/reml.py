"""Universal kriging's equations, and its hyperparameters by restricted maximum likelihood."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg, optimize

from ampc._support.arrays import Array
from ampc.surrogates.kriging.chart import Chart
from ampc.surrogates.kriging.kernels import correlation, correlation_slope

# Lengths, in spreads of the draws: shorter ones no design resolves, and longer ones act as infinite.
SHORTEST, USUAL, LONGEST = 0.2, 4.0, 1e4
# As shares of the kernel's variance. The least nugget keeps the matrix positive definite in floats.
LEAST_NUGGET, MOST_NUGGET = 1e-12, 1.0
# Each log length is pulled toward their mean with this precision, so that few runs give no wild ones.
PULL = 0.1
# Bends are pulled toward 0 likewise. The sharpest is the log of a parameter that spans four decades.
BEND_PULL, SHARPEST = 0.5, 4.6
# Each fit starts from the last one's optimum, and a log likelihood this flat is as good as its peak.
ITERATIONS, FLAT = 30, 0.3
# A fit that stops early ends once a step gains under this. It takes half the time, and errs an eighth more.
SLOW = 0.2


@frozen(eq=False)
class Hyperparameters:
    """A run of weight w has an error variance of `nugget + slack * (1 / w - 1)`, in the kernel's units."""

    bends: Array
    lengths: Array
    nugget: float = 1e-7
    slack: float = 1e-6

    @classmethod
    def from_vector(cls, vector: Array, size: int) -> Self:
        return cls(vector[:size], np.exp(vector[size:-2]), *np.exp(vector[-2:]))

    @property
    def vector(self) -> Array:
        return np.r_[self.bends, np.log(np.r_[self.lengths, self.nugget, self.slack])]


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

    def inverses(self) -> tuple[Array, Array]:
        """The inverse covariance with the trend projected out, and the map from outputs to the trend."""
        inverse = np.tril(linalg.lapack.dpotri(self.factor, lower=True)[0])
        trend = _solve(self.factor, self.trend_axes, transposed=True)
        to_trend = linalg.solve_triangular(self.trend_factor, trend.T, check_finite=False)
        return inverse + np.tril(inverse, -1).T - trend @ trend.T, to_trend

    @property
    def log_determinant(self) -> float:
        return 2 * float(
            np.log(self.factor.diagonal()).sum() + np.log(abs(self.trend_factor.diagonal())).sum()
        )


def _solve(factor: Array, right: Array, transposed: bool = False) -> Array:
    return linalg.solve_triangular(factor, right, lower=True, trans=int(transposed), check_finite=False)


def objective(
    vector: Array, chart: Chart, points: Array, outputs: Array, weights: Array
) -> tuple[float, Array]:
    """Twice the negative restricted log likelihood, with one amplitude for all outputs, and its gradient."""
    hyperparameters = Hyperparameters.from_vector(vector, points.shape[1])
    bends, lengths = hyperparameters.bends, hyperparameters.lengths
    chart = chart.bent(bends)
    features, trend = chart(points)
    equations = Equations.of(features, trend, weights, hyperparameters)
    of_trend, of_kernel = equations.coefficients(outputs)
    freedom = len(trend) - trend.shape[1]
    square = ((equations.factor.T @ of_kernel) ** 2).sum() + np.finfo(float).tiny
    # Without its own determinant, a trend would gain from a warp that merely shrinks it.
    axes, triangle = np.linalg.qr(trend)
    volume = equations.log_determinant - 2 * np.log(abs(triangle.diagonal())).sum()
    offsets = np.log(lengths) - np.log(lengths).mean()
    value = freedom * np.log(square) + volume + PULL * offsets @ offsets + BEND_PULL * bends @ bends

    projector, to_trend = equations.inverses()
    misfits = of_kernel * (freedom / square)
    by_entry = projector - misfits @ of_kernel.T
    by_pair, scaled = by_entry * correlation_slope(equations.correlations), features / lengths
    by_scaled = 2 * (by_pair @ scaled - by_pair.sum(axis=1)[:, None] * scaled)
    by_trend = 2 * (to_trend.T - np.linalg.solve(triangle, axes.T).T - misfits @ of_trend.T)
    return value, np.r_[
        chart.by_bends(points, by_scaled / lengths, by_trend) + 2 * BEND_PULL * bends,
        2 * PULL * offsets - (by_scaled * scaled).sum(axis=0),
        hyperparameters.nugget * by_entry.trace(),
        hyperparameters.slack * by_entry.diagonal() @ (1 / weights - 1),
    ]


def most_likely(
    guesses: list[Hyperparameters], chart: Chart, runs: tuple[Array, ...], sharpest: Array, stop_early: bool
) -> Hyperparameters:
    """The optimum that lies downhill from the best of the guesses, for points, outputs and weights."""
    count, size = runs[0].shape
    logs = np.log([(SHORTEST, LONGEST)] * 2 * size + [(LEAST_NUGGET, MOST_NUGGET)] * 2)
    bounds = np.r_[np.c_[-sharpest, sharpest], logs]
    vectors = [guess.vector.clip(*bounds.T) for guess in guesses]
    values = [objective(vector, chart, *runs)[0] for vector in vectors]
    start = vectors[np.argmin(values)]

    # L-BFGS-B's first step is the whole gradient, which must not reach the bounds.
    def per_run(vector: Array) -> tuple[float, Array]:
        value, gradient = objective(vector, chart, *runs)
        return (value - min(values)) / count, gradient / count

    options = {
        "maxfun": ITERATIONS,
        "maxiter": ITERATIONS,
        "gtol": FLAT / count,
        "ftol": stop_early * SLOW / count,
    }
    found = optimize.minimize(per_run, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Hyperparameters.from_vector(found.x, size)
