"""The default surrogate: a linear polynomial plus a kernel correction, fitted together."""

from typing import Self

import numpy as np
from attrs import evolve, field, frozen, validators

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.priors.space import Space
from ampc.surrogates.base import Surrogate, check_runs
from ampc.surrogates.kriging.chart import Chart
from ampc.surrogates.kriging.kernels import correlation
from ampc.surrogates.kriging.reml import SHARPEST, USUAL, Equations, Hyperparameters, most_likely
from ampc.surrogates.kriging.warp import Warp

# Choosing hyperparameters costs the cube of the runs used, and this many pin them down.
MOST_FOR_HYPERPARAMETERS = 400
# Rows predicted at once, so that their correlations stay in the processor's cache.
BLOCK = 256
# A new warp that moves the draws by this many spreads gives them other axes, so the fit is made again.
RESHAPED = 0.3
# Smooth models give kernel lengths of two sds of the draws or more, and jumps about one or less.
SMOOTH = 1.4
# A Jacobian is followed for this many sds of the draws: too few for a bend to show, and enough for floats.
BESIDE = 0.02
# The nuggets from which a fit to noisy runs may start.
NUGGETS = (1e-4, 1e-2, 1.0)


@frozen(eq=False)
class _Solution:
    chart: Chart
    hyperparameters: Hyperparameters
    run_features: Array  # divided by their lengths
    equations: Equations
    trend_coefficients: Array
    kernel_coefficients: Array
    amplitude: float

    @classmethod
    def of(
        cls, chart: Chart, hyperparameters: Hyperparameters, points: Array, outputs: Array, weights: Array
    ) -> Self:
        features, trend = chart(points)
        equations = Equations.of(features, trend, weights, hyperparameters)
        of_trend, of_kernel = equations.coefficients(outputs)
        amplitude = ((equations.factor.T @ of_kernel) ** 2).sum() / max(1, len(points) - trend.shape[1])
        scaled = features / hyperparameters.lengths
        return cls(chart, hyperparameters, scaled, equations, of_trend, of_kernel, amplitude)

    def terms(self, points: Array) -> tuple[Array, Array, Array]:
        """The points' features, their correlations with the runs, and their terms of the trend."""
        features, trend = self.chart(points)
        features /= self.hyperparameters.lengths
        return features, correlation(features, self.run_features), trend

    def predict(self, points: Array) -> Array:
        _, correlations, trend = self.terms(points)
        return trend @ self.trend_coefficients + correlations @ self.kernel_coefficients

    def carried_to(self, frame: Frame) -> Hyperparameters:
        """The same hyperparameters, with the lengths measured in another frame."""
        old, (along_axes, along_parameters) = self.chart.frame, np.split(self.hyperparameters.lengths, 2)
        along_axes = np.exp(np.log(along_axes * old.spreads) @ (old.axes.T @ frame.axes) ** 2) / frame.spreads
        along_parameters = along_parameters * old.marginal_spreads / frame.marginal_spreads
        return evolve(self.hyperparameters, lengths=np.r_[along_axes, along_parameters])


@frozen(eq=False)
class Kriging(Surrogate):
    """Universal kriging: a linear polynomial plus a kernel correction that stays tame away from the runs.

    The kernel has a length for each principal axis of the draws and for each parameter, shared by all
    outputs and chosen by restricted maximum likelihood. There is nothing to tune.

    Args:
        space: The prior, as `problem.prior.space`. Samplers fill it in. With it the fit also learns the
            scale, such as the logarithm, on which each parameter acts most simply.
    """

    space: Space | None = field(
        default=None, kw_only=True, repr=False, validator=validators.optional(validators.instance_of(Space))
    )
    # With more runs than this, a fit can afford milder bends, and its hyperparameters matter less.
    _plenty: int = field(default=200, alias="_plenty", kw_only=True, repr=False)
    _draws: Array | None = field(default=None, alias="_draws", kw_only=True, repr=False)
    _fit: _Solution | None = field(default=None, alias="_fit", kw_only=True, repr=False)

    def focus(self, draws: Array) -> Self:
        return evolve(self, _draws=np.array(draws, dtype=float))

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Self:
        weights = np.ones(len(points)) if weights is None else weights
        check_runs(points, outputs, weights)
        runs = points[weights > 0], outputs[weights > 0], weights[weights > 0]
        last = self._fit if self._fit and len(self._fit.chart.frame.centre) == points.shape[1] else None
        fit, moved = self._refitted(last, *runs)
        return evolve(self, _fit=self._refitted(fit, *runs)[0] if moved > RESHAPED else fit)

    def fit_with_jacobians(
        self, points: Array, outputs: Array, jacobians: Array, weights: Array | None = None
    ) -> Self:
        """Each Jacobian stands for a run close by along each axis: the weightiest, while they are few."""
        weights, (count, size) = np.ones(len(points)) if weights is None else weights, points.shape
        known = np.flatnonzero(np.isfinite(jacobians).all(axis=(1, 2)))
        most = max(MOST_FOR_HYPERPARAMETERS - count, 0) // size
        rows = known[np.argsort(weights[known], kind="stable")][::-1][:most]
        frame = Frame.of(points if self._draws is None else self._draws)
        steps = BESIDE * (frame.axes * frame.spreads).T
        return self.fit(
            np.concatenate([points, *(points[row] + steps for row in rows)]),
            np.concatenate([outputs, *(outputs[row] + steps @ jacobians[row].T for row in rows)]),
            np.r_[weights, np.repeat(weights[rows], size)],
        )

    def predict(self, points: Array) -> Array:
        if len(points) <= BLOCK:
            return self._fitted.predict(points)
        return np.concatenate(
            [self._fitted.predict(points[i : i + BLOCK]) for i in range(0, len(points), BLOCK)]
        )

    def variance(self, points: Array, run_points: Array) -> Array:
        learned, trend = self._fitted.equations.reductions(*self._fitted.terms(points)[1:])
        return self._amplitude * np.maximum(1 - (learned**2).sum(axis=0) + (trend**2).sum(axis=0), 0)

    def covariance(self, points: Array, run_points: Array) -> Array:
        features, *terms = self._fitted.terms(points)
        learned, trend = self._fitted.equations.reductions(*terms)
        return self._amplitude * (correlation(features, features) - learned.T @ learned + trend.T @ trend)

    def for_prior(self, space: Space) -> Self:
        return evolve(self, space=space)

    @property
    def reliable_variance(self) -> bool:
        """Not where the model may jump or kink, which a short kernel length betrays."""
        return bool(self._fitted.hyperparameters.lengths.min() > SMOOTH)

    @property
    def _fitted(self) -> _Solution:
        if self._fit is None:
            raise ValueError("This Kriging is not fitted: use the copy that fit() returns.")
        return self._fit

    @property
    def _amplitude(self) -> float:
        # A perfect fit still knows some points better than others.
        return max(self._fitted.amplitude, 1e-100)

    def _refitted(
        self, last: _Solution | None, points: Array, outputs: Array, weights: Array
    ) -> tuple[_Solution, float]:
        """A fit that starts from the last one, and how many spreads its warp has moved the draws."""
        count, size = points.shape
        draws, shares = (points, weights) if self._draws is None else (self._draws, None)
        # With fewer runs, the bends alone could make any fit look perfect.
        bending = self.space is not None and count > 2 * (size + 1)
        bends = last.hyperparameters.bends if last and bending else np.zeros(size)
        bounded = np.zeros(size, dtype=bool) if self.space is None else self.space.bounded
        warp = Warp(bounded, np.average(draws, axis=0, weights=shares), bends)
        chart = Chart.of(warp, Frame.of(warp(draws), shares), points)

        usual = np.full(2 * size, USUAL * np.sqrt(size))
        guesses = [Hyperparameters(bends, factor * usual) for factor in ((1,) if last else (1, 0.3, 3))]
        best, terms = guesses[0], chart.to_trend.shape[1]
        if count > terms + 1:
            some = np.unique(np.linspace(0, count - 1, MOST_FOR_HYPERPARAMETERS + 2 * terms).astype(int))
            guesses += [last.carried_to(chart.frame)] if last else []
            # From a small nugget, the search would end at short lengths that follow the noise.
            if last and (last.hyperparameters.lengths.min() < SMOOTH or last.hyperparameters.nugget > 1e-6):
                guesses += [Hyperparameters(bends, usual, nugget, nugget) for nugget in NUGGETS]
            # A sharp bend of a parameter whose draws are wide would fold its tail into one point.
            widths = np.std(draws, axis=0) if self.space is None else self.space.to_scores(draws).std(axis=0)
            sharpest = bending * np.clip(
                np.maximum(1 / (widths + 1e-9), SHARPEST * (self._plenty / count) ** 2), 1, SHARPEST
            )
            runs = points[some], outputs[some], weights[some]
            best = most_likely(guesses, chart, runs, sharpest, stop_early=count > self._plenty)
        bent = chart.bent(best.bends)
        moved = np.std(bent.warp(draws) - warp(draws), axis=0) @ abs(chart.to_features[:, :size])
        return _Solution.of(bent, best, points, outputs, weights), float(moved.max())
