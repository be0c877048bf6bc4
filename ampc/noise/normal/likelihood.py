"""Normal errors joined to the data."""

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array
from ampc.noise.densities.misfit import against_known_noise, explains_little, outside_prior
from ampc.noise.likelihood import Likelihood
from ampc.noise.normal.errors import NormalErrors
from ampc.noise.unknowns.marginal import Marginal
from ampc.priors.space import LOG_SQRT_2PI


@frozen(eq=False)
class NormalLikelihood(Likelihood):
    """Such errors in the outputs, or in their logs. `limits` are each observation's lower and upper."""

    density: Marginal
    errors: NormalErrors
    limits: tuple[Array, Array]
    in_logs: bool

    @property
    def level_names(self) -> tuple[str, ...]:
        return self.density.unknowns.names

    @property
    def single_peaked(self) -> bool:
        return True

    def misfit(self, residual: Array) -> str | None:
        errors, value = self.errors, self.density.value(residual)
        residual_past = np.where(errors.sides * residual > 0, 0.0, residual)
        scores = errors.whiten(residual_past / errors.sds(residual, value), value)
        sizes = len(value) - (errors.autocorrelation is None)
        sentence = outside_prior(
            self.level_names[:sizes], self.density.mode(residual)
        ) or against_known_noise(scores)
        if sentence or not sizes:
            return sentence
        groups = np.zeros(self.size, np.intp) if errors.groups is None else errors.groups
        return explains_little(residual_past, self._residuals(errors.centres[:1]), groups)

    def independent_scores(self, residual: Array) -> Array | None:
        if self.errors.series is not None:
            return None
        scores = residual / self.errors.sds(residual, self.density.value(residual))
        return np.where(self.errors.sides == 0, scores, np.nan)

    def _residuals(self, outputs: Array) -> Array:
        return np.log(outputs / self.errors.centres) if self.in_logs else outputs - self.errors.centres

    def _outputs(self, residuals: Array) -> Array:
        return self.errors.centres * np.exp(residuals) if self.in_logs else self.errors.centres + residuals

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        errors, residuals = self.errors, self._residuals(outputs)
        sds = errors.sds(residuals, levels)
        scores = residuals / sds
        if errors.series is not None:  # Each given all the others, which is what leave-one-out needs.
            pairs = zip(scores, levels, strict=True)
            both = np.array([errors.series.pulls(row, errors.correlation(value)) for row, value in pairs])
            scores, sds = both[:, 0] / np.sqrt(both[:, 1]), sds / np.sqrt(both[:, 1])
        terms = -0.5 * scores**2 - np.log(sds) - LOG_SQRT_2PI - errors.log_slopes
        return (
            np.where(errors.sides == 0, terms, special.log_ndtr(errors.sides * scores))
            if errors.sides.any()
            else terms
        )

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        errors, residuals, scores = self.errors, self._residuals(outputs), rng.standard_normal(outputs.shape)
        if errors.series is not None:
            pairs = zip(scores, np.nan_to_num(levels), strict=True)
            scores = np.array([errors.series.colour(row, errors.correlation(value)) for row, value in pairs])
        return self._outputs(residuals + errors.sds(residuals, levels) * scores).clip(*self.limits)
