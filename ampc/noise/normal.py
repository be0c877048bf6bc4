"""Normal errors, which may grow with the output, be correlated in time, or pass a detection limit."""

from functools import cached_property

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc._support.jit import kernel
from ampc.noise.densities.base import Density
from ampc.noise.densities.misfit import against_known_noise, against_priors, explains_little
from ampc.noise.densities.squares import GroupSquares, UnitSquares
from ampc.noise.likelihood import MarginalLikelihood
from ampc.noise.series import Series
from ampc.noise.unknowns.binning import Summary, binned
from ampc.noise.unknowns.conditional import secant_precisions
from ampc.priors.space import LOG_SQRT_2PI

# An output this many sds past its detection limit needs no more than that share of its distance as accuracy.
_SAFELY_PAST = 3.0
# This many sds past it, the chance of a reading within the limit is under 1e-9.
_CERTAIN = 6.0


@kernel
def _misfits(
    residuals: Array,
    sds: Array,
    relatives: Array,
    kept: Array,
    order: Indices,
    centres: Array,
    variances: Array,
    groups: Indices,
    kinds: Indices,
) -> Array:
    """The squared innovations plus the log determinant, with one logarithm for many factors."""
    misfits = np.empty((len(residuals), sds.shape[1]))
    for row in range(len(residuals)):
        own = row if len(sds) > 1 else 0
        for node in range(sds.shape[1]):
            total, product, last, relative = 0.0, 1.0, 0.0, relatives[own, node, 0]
            variance, weight, levels, shares = -1.0, 0.0, sds[own, node], kept[own, node]
            for place, entry in enumerate(order):
                residual, share = residuals[row, entry], shares[kinds[place]]
                level, growth = levels[groups[place]], relative * (centres[place] + residual)
                here = variances[place] + level * level + growth * growth
                if here != variance:
                    variance, weight = here, 1 / np.sqrt(max(here, 1e-300))
                score, fresh = residual * weight, 1 - share * share
                new = score - share * last
                total += score * score if share == 0 else new * new / fresh
                last, factor = score, max(variance, 1e-300) * fresh
                if not 1e-290 < product * factor < 1e290:
                    total, product = total + np.log(product), 1.0
                product *= factor
            misfits[row, node] = total + np.log(product)
    return misfits


@frozen(eq=False, kw_only=True)
class NormalLikelihood(MarginalLikelihood):
    """Residuals (output − datum) / unit, or its like in logs, of variance σ² + (relative · output)² + v.

    Errors that are a time t apart in one series have the correlation autocorrelation^t. A datum at or past a
    limit stands at that limit, and has the chance of a reading past it.

    Attributes:
        unknowns: Each group's σ, if those are unknown, and then the settings that are not `known`.
        known: Whichever of `relative` and `autocorrelation` are numbers.
        variances: v, the known part of each variance.
    """

    known: dict[str, float]
    units: Array
    variances: Array
    groups: Indices
    lower: Array
    upper: Array
    series: Series | None
    in_logs: bool

    @property
    def is_affine(self) -> bool:
        return not self.in_logs and isinstance(self.density, UnitSquares | GroupSquares)

    def log_density_at(self, residuals: Array, values: Array) -> Array:
        kept = (
            np.zeros(1) if self.series is None else self.series.kept(self._setting("autocorrelation", values))
        )
        levels, relatives, kept = [
            np.ascontiguousarray(each) if each.ndim > 1 else np.tile(each, (*values.shape[:2], 1))
            for each in (self._levels(values), self._setting("relative", values), kept)
        ]
        rows = np.require(residuals, requirements=["C", "W"])
        logs = self._constant - _misfits(rows, levels, relatives, kept, *self._entries) / 2
        if len(past := self._past):
            beyond = residuals[:, None, past]
            depths = self._sides[past] * beyond / self._sds(beyond, values, past)
            # Most of these are 0, and log_ndtr is slow.
            terms, near = np.zeros(depths.shape), ~(depths > _CERTAIN)
            terms[near] = special.log_ndtr(depths[near])
            logs = logs + terms.sum(axis=-1)
        return logs

    def scales_at(self, residual: Array, value: Array) -> Array:
        # A relative error is nothing at an output of zero, which a fit far from the data may well have.
        sds = np.maximum(self._sds(residual, value), self._sds(0 * residual, value) / 2)
        return np.maximum(sds, self._sides * residual / _SAFELY_PAST)

    def slopes_at(self, residuals: Array, values: Array, independent: bool = False) -> Array:
        """By the chain rule through the scores e = r / σ(r)."""
        sds, past = self._sds(residuals, values), self._past
        pulls = residuals / sds * np.ones((*values.shape[:-1], 1))
        if self.series is not None and not independent:
            pulls = self.series.pulls(pulls, self._setting("autocorrelation", values))[0]
        pulls[..., past] = -self._sides[past] * _hazards(self._sides[past] * pulls[..., past])
        if self.known.get("relative") == 0:
            return pulls / sds
        growth = self._setting("relative", values) ** 2 * (self._centres + residuals) / sds**2  # d log σ / dr
        return pulls * (1 - residuals * growth) / sds + growth * (self._sides == 0)

    def quadratic_at(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        sds, past = self._sds(residual, value), self._past
        depths, precisions = (self._sides * residual / sds)[past], sds**-2 * np.ones(self.size)
        if self.known.get("relative") != 0:
            precisions = secant_precisions(residual, self.slopes_at(residual, value, True), sds**2)
        precisions[past] *= (_hazards(depths) * (_hazards(depths) + depths)).clip(0, 1)
        white = self._whitened(directions * np.sqrt(precisions), value)
        return directions @ self.slopes_at(residual, value), white @ white.T

    def summary(self, residuals: Array) -> Summary | None:
        """Where one number sets how a term depends on the unknowns: a variance, output, gap or depth."""
        varied, relative, past = len(self._variances) > 1, self.known.get("relative") != 0, self._past
        if self.groups.any() or varied + relative + (self.series is not None) + bool(len(past)) > 1:
            return None

        def variance(values: Array, known: Array = self._variances) -> Array:
            return known + self._levels(values) ** 2

        def by_variance(keys: Array, values: Array) -> list[Array]:
            growth = self._setting("relative", values) ** 2 * keys
            variances = variance(values) + growth if relative else variance(values, keys)
            return [np.log(variances), 1 / variances]

        def by_gap(gaps: Array, values: Array) -> list[Array]:
            kept = self._setting("autocorrelation", values) ** gaps
            fresh = variance(values) * (1 - kept * kept)
            return [np.log(fresh), 1 / fresh, 2 * (1 - kept) / fresh, (1 - kept) ** 2 / fresh]

        def by_depth(depths: Array, values: Array) -> list[Array]:
            return [-2 * special.log_ndtr(side * depths / np.sqrt(variance(values))) for side in (1, -1)]

        within = self._sides == 0
        if (series := self.series) is None:
            keys = (self._centres + residuals) ** 2 if relative else self.variances
            misfits = [binned(keys, [within, residuals**2 * within], by_variance)]
        else:  # What is new in an error is its change + (1 - kept) · the last. An infinite gap keeps nothing.
            gaps = np.minimum(series.gaps, 1e12 * series.gaps[:-1].max(initial=1))[series.kinds]
            last = residuals[:, series.previous]
            change = residuals - last
            misfits = [binned(gaps, [within, change * change, change * last, last * last], by_gap)]
        if len(past):
            depths = self._sides[past] * residuals[:, past]
            misfits.append(binned(abs(depths), [depths >= 0, depths < 0], by_depth))
        return lambda rows, values: self._constant - np.sum([each(rows, values) for each in misfits], 0) / 2

    def whiten(self, residuals: Array, fit: Array) -> Array:
        value = self.density.typical(fit)
        return self._whitened(
            np.where(self._sides * residuals > 0, 0.0, residuals) / self._sds(fit, value), value
        )

    def misfit(self, residual: Array) -> str | None:
        value, scores = self.density.typical(residual), self.whiten(residual, residual)
        missed = np.where(self._sides * residual > 0, 0.0, residual)
        sizes = {
            name: each for name, each in self.unknowns.scores(value).items() if name != "autocorrelation"
        }
        if not sizes:
            return against_known_noise(scores)
        # Any constant output gives the data's spread on the residuals' scale.
        spread = self._residuals(self._centres[:1]) * self.units
        return against_priors(sizes, scores, self.groups, missed) or explains_little(
            missed * self.units, spread, self.groups
        )

    def independent_scores(self, residual: Array) -> Array | None:
        if self.series is not None:
            return None
        return np.where(
            self._sides == 0, residual / self._sds(residual, self.density.typical(residual)), np.nan
        )

    def _density(self) -> Density:
        """A sum of squares where it is one, whose integral over a level need be done only once."""
        plain = self.known.get("relative") == 0 and self.series is None and not len(self._past)
        if plain and not self.unknowns:
            return UnitSquares(self._constant)
        if plain and not self.variances.any():
            return GroupSquares.of(self._constant, self.groups, self.unknowns)
        if self.series is None and "relative" in self.known:
            return self._by_group(self.groups)
        return MarginalLikelihood._density(self)

    def _residuals(self, outputs: Array) -> Array:
        return (np.log(outputs / self._centres) if self.in_logs else outputs - self._centres) / self.units

    def _outputs(self, residuals: Array) -> Array:
        errors = residuals * self.units
        return self._centres * np.exp(errors) if self.in_logs else self._centres + errors

    def _pointwise(self, outputs: Array, levels: Array) -> Array:
        scores, sds = self._left_out(outputs, levels)
        terms, past = -0.5 * scores**2 - np.log(sds) + self._constants, self._past
        terms[..., past] = special.log_ndtr(-self._sides[past] * scores[..., past])
        return terms

    def _normal_scores(self, outputs: Array, levels: Array) -> Array:
        scores, past = self._left_out(outputs, levels)[0], self._past
        halves = special.log_ndtr(-self._sides[past] * scores[..., past]) - np.log(2)
        scores[..., past] = -self._sides[past] * special.ndtri_exp(halves)
        return scores

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array:
        residuals, scores = self._residuals(outputs), rng.standard_normal(outputs.shape)
        if self.series is not None:
            scores = self.series.colour(scores, self._setting("autocorrelation", np.nan_to_num(levels)))
        return self._outputs(residuals + self._sds(residuals, levels) * scores).clip(self.lower, self.upper)

    def _left_out(self, outputs: Array, levels: Array) -> tuple[Array, Array]:
        """Each observation's score and sd, given all the others."""
        residuals = self._residuals(outputs)
        sds = self._sds(residuals, levels)
        if self.series is None:
            return -residuals / sds, sds
        pulls, precisions = self.series.pulls(residuals / sds, self._setting("autocorrelation", levels))
        return -pulls / np.sqrt(precisions), sds / np.sqrt(precisions)

    def _sds(self, residuals: Array, values: Array, entries: Indices | slice = slice(None)) -> Array:
        """Broadcastable to the residuals of these entries: one for all of them, where they are alike."""
        levels, known = self._levels(values), self._variances
        variances = known[entries] if len(known) > 1 else known
        variances = variances + (levels[..., self.groups[entries]] if levels.shape[-1] > 1 else levels) ** 2
        if self.known.get("relative") != 0:
            outputs = self._centres[entries] + residuals
            variances = variances + (self._setting("relative", values) * outputs) ** 2
        return np.sqrt(np.maximum(variances, 1e-300))

    def _levels(self, values: Array) -> Array:
        count = len(self.unknowns) + len(self.known) - 2
        return values[..., :count] if count else np.zeros(1)

    def _setting(self, name: str, values: Array) -> Array:
        return (
            np.array([self.known[name]])
            if name in self.known
            else values[..., [self.level_names.index(name)]]
        )

    def _whitened(self, scores: Array, value: Array) -> Array:
        if self.series is None:
            return scores
        return self.series.whiten(scores, self._setting("autocorrelation", value))

    @cached_property
    def _centres(self) -> Array:
        return self.observations.clip(self.lower, self.upper)

    @cached_property
    def _sides(self) -> Array:
        """-1 at or under a lower limit, 1 at or over an upper one, and otherwise 0."""
        return 1.0 * (self.observations >= self.upper) - (self.observations <= self.lower)

    @cached_property
    def _past(self) -> Indices:
        return np.flatnonzero(self._sides)

    @cached_property
    def _variances(self) -> Array:
        return self.variances if np.ptp(self.variances) else self.variances[:1]

    @cached_property
    def _constants(self) -> Array:
        return -(np.log(self.units) + (np.log(self._centres) if self.in_logs else 0) + LOG_SQRT_2PI)

    @cached_property
    def _constant(self) -> float:
        return float(self._constants[self._sides == 0].sum())

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        """What `_misfits` needs of each entry that is within the limits, in the order of the series."""
        order = np.flatnonzero(self._sides == 0) if self.series is None else self.series.order
        kinds = np.zeros(self.size, np.intp) if self.series is None else self.series.kinds
        return order, *(each[order] for each in (self._centres, self.variances, self.groups, kinds))


def _hazards(depths: Array) -> Array:
    """φ / Φ, the slope of log Φ."""
    return np.sqrt(2 / np.pi) / special.erfcx(-depths / np.sqrt(2))
