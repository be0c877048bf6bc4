"""Counts. In signed deviance residuals their log likelihood is exactly a sum of squares."""

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array
from ampc._support.data.labels import Labels
from ampc._support.inputs import refuse_entries
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.base import Density
from ampc.noise.densities.misfit import against_known_noise
from ampc.noise.densities.squares import UnitSquares
from ampc.noise.likelihood import Likelihood

# A squared deviance residual averages up to 1.16, and not 1, where about one count is expected.
SMALL_COUNT_ALLOWANCE = 1.2
# From the first guesses in `_log_ratios`, this many reach rounding error.
_NEWTON_STEPS = 6
# Above this mean NumPy cannot draw counts, and their scatter is a billionth of it.
_LARGEST_MEAN = 1e18


@frozen(eq=False)
class PoissonLikelihood(Likelihood):
    """Independent counts, whose means are the outputs."""

    def misfit(self, residual: Array) -> str | None:
        return count_misfit(residual)

    def independent_scores(self, residual: Array) -> Array:
        return residual

    def _density(self) -> Density:
        return UnitSquares(float(_perfect_fit(self.observations).sum()))

    def _residuals(self, outputs: Array) -> Array:
        counts = self.observations
        signed = np.sqrt(counts) * _unit_deviances(np.log(outputs / counts))
        return np.where(counts > 0, signed, np.sqrt(2 * outputs))

    def _outputs(self, residuals: Array) -> Array:
        counts = self.observations
        return np.where(
            counts > 0, counts * np.exp(_log_ratios(residuals / np.sqrt(counts))), residuals**2 / 2
        )

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        return _perfect_fit(self.observations) - 0.5 * self._residuals(outputs) ** 2

    def _normal_scores(self, outputs: Array, levels: Array) -> Array:
        counts = self.observations
        fewer, more = special.gammaincc(np.maximum(counts, 1), outputs), special.gammainc(counts + 1, outputs)
        return count_scores(fewer * (counts > 0), np.exp(self._pointwise(outputs, levels)), more)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        return drawn_counts(outputs, rng)


def check_counts(data: Array, noise: str) -> None:
    bad = (data < 0) | (data % 1 > 0)
    refuse_entries(bad, data, "data", f"{noise} needs counts, which are whole numbers from 0 up")


def count_misfit(deviances: Array) -> str | None:
    return against_known_noise(deviances / np.sqrt(SMALL_COUNT_ALLOWANCE), np.sqrt(np.mean(deviances**2)))


def count_scores(fewer: Array, equal: Array, more: Array) -> Array:
    """Normal scores from the chances of fewer, as many and more, by the nearer tail."""
    return np.sign(more - fewer) * special.ndtri((np.minimum(fewer, more) + equal / 2).clip(1e-300, 0.5))


def drawn_counts(means: Array, rng: np.random.Generator) -> Array:
    drawable = (means >= 0) & (means < _LARGEST_MEAN)
    return np.where(drawable, rng.poisson(np.where(drawable, means, 0)), np.maximum(means, 0))


def _perfect_fit(counts: Array) -> Array:
    return special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)


def _unit_deviances(log_ratios: Array) -> Array:
    """The signed deviance residual of a count of 1, for each log(mean / count)."""
    return np.sign(log_ratios) * np.sqrt(2 * (np.expm1(log_ratios) - log_ratios).clip(0))


def _log_ratios(deviances: Array) -> Array:
    """The inverse of `_unit_deviances`."""
    halves = deviances**2 / 2
    logs = np.where(deviances > 0, np.log1p(deviances + halves), deviances - halves)
    for _ in range(_NEWTON_STEPS):
        logs = logs - (np.expm1(logs) - logs - halves) / np.expm1(logs)
    return np.where(abs(deviances) < 1e-5, deviances - halves / 3, logs)  # the series, where Newton is 0 / 0


@frozen(eq=False)
class PoissonNoise(ShippedNoise):
    """The data are counts, and the model's outputs are their expected values."""

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        check_counts(data, "PoissonNoise")
        return PoissonLikelihood(data)
