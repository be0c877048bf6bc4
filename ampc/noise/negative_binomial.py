"""Counts that scatter more than Poisson's."""

from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.labels import Labels
from ampc.noise.arguments import setting
from ampc.noise.base import ShippedNoise
from ampc.noise.densities.binning import binned, binned_rows
from ampc.noise.densities.misfit import explains_little, outside_prior
from ampc.noise.likelihood import Likelihood
from ampc.noise.poisson import check_counts, count_misfit, drawn_counts
from ampc.noise.unknowns.conditional import Conditional, Summary, Unknowns, secant_precisions
from ampc.noise.unknowns.marginal import Marginal

# The step of the differences that give curvatures, in units of the noise.
_STEP = 1e-3
# Overdispersed counts are noisy by nature, so a fit to them may leave this share of their spread.
_POOR_SHARE = 0.85


@frozen(eq=False)
class _Counts(Conditional):
    """Residuals are on Anscombe's scale for the `usual` dispersion, where the noise has about one size."""

    counts: Array
    usual: float

    def stabilised(self, means: Array) -> Array:
        return 2 * np.sqrt(self.usual) * np.arcsinh(np.sqrt(means / self.usual))

    def means(self, residuals: Array) -> Array:
        stabilised = residuals + self.origins
        # Only a surrogate can go below zero. For a count of zero that is as good as the same step above.
        stabilised = np.where(self.counts > 0, np.maximum(stabilised, 1e-20), stabilised)
        return self.usual * np.sinh(stabilised / (2 * np.sqrt(self.usual))) ** 2

    def dispersions(self, values: Array) -> Array:
        return values if values.shape[-1] else np.full((*values.shape[:-1], 1), self.usual)

    def terms(self, means: Array, dispersions: Array) -> Array:
        """The part of each log probability that depends on the mean."""
        growths = self.counts * np.log(np.maximum(means, 1e-300))
        return growths - (self.counts + dispersions) * np.log1p(means / dispersions)

    def log_density(self, residuals: Array, values: Array) -> Array:
        dispersions, (distinct, repeats) = self.dispersions(values), self._distinct
        constants = (repeats * _log_coefficients(distinct, dispersions)).sum(axis=-1)
        return constants + self.terms(self.means(residuals)[:, None], dispersions).sum(axis=-1)

    def scales(self, residual: Array, value: Array) -> Array:
        means = np.minimum(self.means(residual), 1e100)
        return np.sqrt((1 + means / self.dispersions(value)) / (1 + means / self.usual))

    def quadratic(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        slopes = self.slopes(residual, value)
        precisions = secant_precisions(residual, slopes, self.scales(residual, value) ** 2)
        return directions @ slopes, (directions * precisions) @ directions.T

    def derivatives(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        behind, slopes, ahead = self.slopes(residual + _STEP * np.array([[-1], [0], [1]]), value)
        return directions @ slopes, (directions * (ahead - behind) / (2 * _STEP)) @ directions.T

    def summaries(self, residuals: Array) -> list[Summary]:
        means, (distinct, repeats) = self.means(residuals).clip(1e-300, 1e300), self._distinct
        weights = np.array([np.ones(len(self.counts)), self.counts])
        knots, sums = binned_rows([binned(row, weights) for row in means])

        def factors(values: Array) -> Array:
            logs = np.log1p(knots / values)
            return -np.concatenate([values * logs, logs], axis=-1)

        return [
            Summary.constant((self.counts * np.log(means)).sum(axis=1)),
            Summary(sums, factors),
            Summary(np.tile(repeats, (len(means), 1)), lambda values: _log_coefficients(distinct, values)),
        ]

    def slopes(self, residual: Array, value: Array) -> Array:
        means, sides = self.means(residual).clip(1e-300, 1e100), np.sign(residual + self.origins)
        slopes = (
            (means - self.counts)
            / (1 + means / self.dispersions(value))
            * np.sqrt(1 / means + 1 / self.usual)
        )
        return np.where(self.counts > 0, sides > 0, sides) * slopes

    @cached_property
    def origins(self) -> Array:
        return self.stabilised(self.counts)

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        distinct, repeats = np.unique(self.counts, return_counts=True)
        return distinct, repeats.astype(float)


def _log_coefficients(counts: Array, dispersions: Array) -> Array:
    """log Γ(y + k) / (Γ(k) y! kʸ), by the beta function, which keeps its digits however large k is."""
    some = np.maximum(counts, 1)
    return np.where(
        counts > 0, -special.betaln(some, dispersions) - np.log(some) - some * np.log(dispersions), 0.0
    )


@frozen(eq=False)
class NegativeBinomialLikelihood(Likelihood):
    density: Marginal
    counts: _Counts

    @property
    def level_names(self) -> tuple[str, ...]:
        return self.density.unknowns.names

    @property
    def single_peaked(self) -> bool:
        return True

    def misfit(self, residual: Array) -> str | None:
        sentence = outside_prior(self.level_names, -self.density.mode(residual))
        sentence = sentence or count_misfit(self.independent_scores(residual))
        if sentence or not self.level_names:
            return sentence
        return explains_little(residual, self.counts.origins, np.zeros(self.size, np.intp), _POOR_SHARE)

    def independent_scores(self, residual: Array) -> Array:
        """The deviance residuals."""
        counts, dispersion = self.counts, self.counts.dispersions(self.density.value(residual))
        with np.errstate(all="ignore"):
            gaps = counts.terms(self.observations, dispersion) - counts.terms(
                counts.means(residual), dispersion
            )
        return np.sign(residual) * np.sqrt(2 * gaps.clip(0))

    def _residuals(self, outputs: Array) -> Array:
        impossible = (outputs == 0) & (self.observations > 0)
        return np.where(impossible, -np.inf, self.counts.stabilised(outputs) - self.counts.origins)

    def _outputs(self, residuals: Array) -> Array:
        return self.counts.means(residuals)

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        dispersions = self.counts.dispersions(levels)
        return _log_coefficients(self.observations, dispersions) + self.counts.terms(outputs, dispersions)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        dispersions = self.counts.dispersions(levels)
        return drawn_counts(outputs * rng.gamma(dispersions, 1 / dispersions, outputs.shape), rng)


@frozen(eq=False)
class NegativeBinomialNoise(ShippedNoise):
    """The data are counts whose means are the outputs, with the variance mean + mean² / dispersion.

    Args:
        dispersion: A positive number, or a distribution if it is unknown. A large one is Poisson noise.
    """

    dispersion: Any

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        self._dispersion()

    def _dispersion(self) -> float | Array:
        return setting(self.dispersion, "dispersion", 1e-100, 1e100, "above 0", "stats.lognorm(2, scale=10)")

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        check_counts(data, "NegativeBinomialNoise")
        dispersion = self._dispersion()
        unknowns = Unknowns.of({"dispersion": dispersion} if isinstance(dispersion, np.ndarray) else {})
        usual = unknowns.values(np.zeros(1))[0] if len(unknowns) else dispersion
        counts = _Counts(data[~np.isnan(data)], float(usual))
        return NegativeBinomialLikelihood(data=data, density=Marginal(counts, unknowns), counts=counts)
