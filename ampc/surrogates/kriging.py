"""The default surrogate: a linear polynomial plus a kernel correction, fitted together."""

from typing import Self

import numpy as np
from attrs import evolve, field, frozen

from ampc._arrays import Array
from ampc._frame import Frame
from ampc.surrogates.base import Surrogate, check_runs
from ampc.surrogates.kernels import correlation
from ampc.surrogates.reml import USUAL, Equations, Hyperparameters, most_likely

# Choosing hyperparameters costs the cube of the runs used, and this many pin them down.
MOST_FOR_HYPERPARAMETERS = 400
# Rows predicted at once, so that their correlations stay in the processor's cache.
BLOCK = 256


@frozen(eq=False)
class _Solution:
    frame: Frame
    to_features: Array
    to_trend: Array
    hyperparameters: Hyperparameters
    run_features: Array  # divided by their lengths
    equations: Equations
    trend_coefficients: Array
    kernel_coefficients: Array
    amplitude: float

    def features(self, points: Array) -> Array:
        return (points - self.frame.centre) @ (self.to_features / self.hyperparameters.lengths)

    def trend(self, points: Array) -> Array:
        return self.to_trend[0] + (points - self.frame.centre) @ self.to_trend[1:]

    def predict(self, points: Array) -> Array:
        correction = correlation(self.features(points), self.run_features) @ self.kernel_coefficients
        return self.trend(points) @ self.trend_coefficients + correction

    def reductions(self, points: Array) -> tuple[Array, Array]:
        return self.equations.reductions(
            correlation(self.features(points), self.run_features), self.trend(points)
        )


@frozen(eq=False)
class Kriging(Surrogate):
    """Universal kriging: a linear polynomial plus a kernel correction that stays tame away from the runs.

    The kernel has a length for each principal axis of the draws and for each parameter, shared by all
    outputs and chosen by restricted maximum likelihood. There is nothing to tune.
    """

    _frame: Frame | None = field(default=None, alias="_frame", kw_only=True, repr=False)
    _fit: _Solution | None = field(default=None, alias="_fit", kw_only=True, repr=False)

    def focus(self, draws: Array) -> Self:
        return evolve(self, _frame=Frame.of(draws))

    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> Self:
        weights = np.ones(len(points)) if weights is None else weights
        check_runs(points, outputs, weights)
        points, outputs, weights = points[weights > 0], outputs[weights > 0], weights[weights > 0]
        frame = self._frame or Frame.of(points, weights)
        offsets = points - frame.centre
        to_features, to_trend = _feature_map(frame), _trend_map(frame, offsets)
        features, trend = offsets @ to_features, to_trend[0] + offsets @ to_trend[1:]

        guesses = self._guesses(frame)
        hyperparameters = guesses[0]
        if len(points) > trend.shape[1] + 1:
            spaced = np.linspace(0, len(points) - 1, MOST_FOR_HYPERPARAMETERS + 2 * trend.shape[1])
            some = np.unique(spaced.astype(int))
            hyperparameters = most_likely(guesses, features[some], trend[some], outputs[some], weights[some])
        equations = Equations.of(features, trend, weights, hyperparameters)
        of_trend, of_kernel = equations.coefficients(outputs)
        amplitude = ((equations.factor.T @ of_kernel) ** 2).sum() / max(1, len(points) - trend.shape[1])
        scaled = features / hyperparameters.lengths
        fit = _Solution(
            frame, to_features, to_trend, hyperparameters, scaled, equations, of_trend, of_kernel, amplitude
        )
        return evolve(self, _fit=fit)

    def predict(self, points: Array) -> Array:
        if len(points) <= BLOCK:
            return self._fitted.predict(points)
        return np.concatenate(
            [self._fitted.predict(points[i : i + BLOCK]) for i in range(0, len(points), BLOCK)]
        )

    def variance(self, points: Array, run_points: Array) -> Array:
        learned, trend = self._fitted.reductions(points)
        return self._amplitude * np.maximum(1 - (learned**2).sum(axis=0) + (trend**2).sum(axis=0), 0)

    def covariance(self, points: Array, run_points: Array) -> Array:
        features = self._fitted.features(points)
        learned, trend = self._fitted.reductions(points)
        return self._amplitude * (correlation(features, features) - learned.T @ learned + trend.T @ trend)

    @property
    def _fitted(self) -> _Solution:
        if self._fit is None:
            raise ValueError("This Kriging is not fitted: use the copy that fit() returns.")
        return self._fit

    @property
    def _amplitude(self) -> float:
        # A perfect fit still knows some points better than others.
        return max(self._fitted.amplitude, 1e-100)

    def _guesses(self, frame: Frame) -> list[Hyperparameters]:
        size = len(frame.centre)
        guesses = [
            Hyperparameters(np.full(2 * size, USUAL * np.sqrt(size) * factor)) for factor in (1, 0.3, 3)
        ]
        if self._fit is None or len(self._fit.frame.centre) != size:
            return guesses
        # The last fit's lengths, carried over to the new axes.
        old, lengths = self._fit.frame, self._fit.hyperparameters.lengths
        overlap = (old.axes.T @ frame.axes) ** 2
        along_axes = np.exp(np.log(lengths[:size] * old.spreads) @ overlap) / frame.spreads
        along_parameters = lengths[size:] * _parameter_spreads(old) / _parameter_spreads(frame)
        return [guesses[0], evolve(self._fit.hyperparameters, lengths=np.r_[along_axes, along_parameters])]


def shortest_length(kriging: Kriging) -> float:
    """A fitted kernel's shortest length, in spreads of the draws."""
    return float(kriging._fitted.hyperparameters.lengths.min())


def _parameter_spreads(frame: Frame) -> Array:
    return np.linalg.norm(frame.axes * frame.spreads, axis=1)


def _feature_map(frame: Frame) -> Array:
    return np.c_[frame.axes / frame.spreads, np.diag(1 / _parameter_spreads(frame))]


def _trend_map(frame: Frame, offsets: Array) -> Array:
    """From (1, offset) to the linear terms that these runs can tell apart."""
    whitening = frame.axes / frame.spreads
    whitened = offsets @ whitening
    mean = whitened.mean(axis=0)
    _, sizes, directions = np.linalg.svd(whitened - mean, full_matrices=False)
    kept = directions[sizes > 1e-9 * max(sizes[0], 1)].T
    return np.block([[np.ones((1, 1)), -mean @ kept], [np.zeros((len(mean), 1)), whitening @ kept]])
