"""Normal errors that grow with the output, are correlated in time, or pass a detection limit."""

from functools import cached_property
from typing import Self

import numpy as np
from attrs import evolve, frozen
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc._support.jit import kernel
from ampc.noise.normal.summaries import by_depth, by_gap, by_variance
from ampc.noise.series import Series
from ampc.noise.unknowns.conditional import Conditional, Summary, secant_precisions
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


@frozen(eq=False)
class NormalErrors(Conditional):
    """The density of outputs minus `centres`.

    The unknowns are the groups' sds, and then each setting that is None.

    Attributes:
        centres: The observations, or the limit where one is past it.
        variances: The known part of each variance.
        groups: Which unknown sd each observation has, if there is one.
        sides: -1 at or under a lower limit, 1 at or over an upper one, and otherwise 0.
        log_slopes: The log derivative of each observation by the quantity that is normal.
    """

    centres: Array
    variances: Array
    groups: Indices | None
    relative: float | None
    autocorrelation: float | None
    series: Series | None
    sides: Array
    log_slopes: Array

    def log_density(self, residuals: Array, values: Array) -> Array:
        def filled(setting: Array) -> Array:
            return (
                np.ascontiguousarray(setting)
                if setting.ndim > 1
                else np.tile(setting, (*values.shape[:2], 1))
            )

        sds = np.zeros(1) if self.groups is None else values[..., : self._group_count]
        kept = np.zeros(1) if self.series is None else self.series.kept(self.correlation(values))
        settings = filled(sds), filled(self._relative(values)), filled(kept)
        logs = (
            self._constant
            - _misfits(np.require(residuals, requirements=["C", "W"]), *settings, *self._entries) / 2
        )
        if len(past := self._past):
            alone = self._censored
            depths = self.sides[past] * residuals[:, None, past]
            depths = depths / np.sqrt(alone.total_variances(residuals[:, None, past], values))
            # Most of these are 0, and log_ndtr is slow.
            terms, near = np.zeros(depths.shape), ~(depths > _CERTAIN)
            terms[near] = special.log_ndtr(depths[near])
            logs = logs + terms.sum(axis=-1)
        return logs

    def total_variances(self, residuals: Array, values: Array) -> Array:
        """Broadcastable to the residuals: one for all of them, where they are alike."""
        variances = self._known
        if self.groups is not None:
            variances = variances + (
                values[..., :1] ** 2 if self._one_group else (values**2)[..., self.groups]
            )
        if self.relative != 0:
            variances = variances + self._relative(values) ** 2 * (self.centres + residuals) ** 2
        return np.maximum(variances, 1e-300)

    def sds(self, residuals: Array, values: Array) -> Array:
        return np.broadcast_to(np.sqrt(self.total_variances(residuals, values)), residuals.shape)

    def correlation(self, values: Array) -> Array:
        return values[..., -1:] if self.autocorrelation is None else np.array([self.autocorrelation])

    def scales(self, residual: Array, value: Array) -> Array:
        # A relative error is nothing at an output of zero, which a fit far from the data may well have.
        sds = np.maximum(self.sds(residual, value), self.sds(0 * residual, value) / 2)
        return np.maximum(sds, self.sides * residual / _SAFELY_PAST)

    def quadratic(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        slopes, bends, _, _ = self._slopes(residual, value)
        weights = self.total_variances(residual, value) ** -0.5
        if self.relative != 0:
            alone = slopes if self.series is None else evolve(self, series=None)._slopes(residual, value)[0]
            weights = np.sqrt(secant_precisions(residual, alone, weights**-2))
        white = self.whiten(directions * (weights * np.sqrt(bends)), value)
        return directions @ slopes, white @ white.T

    def derivatives(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        slopes, bends, stretches, rest = self._slopes(residual, value)
        white = self.whiten(directions * (stretches * np.sqrt(bends)), value)
        return directions @ slopes, white @ white.T + (directions * rest) @ directions.T

    def whiten(self, scores: Array, value: Array) -> Array:
        series = self.series
        return scores if series is None else series.whiten(scores, series.steps(self.correlation(value)))

    def slopes(self, residual: Array, value: Array) -> Array:
        return self._slopes(residual, value)[0]

    def summaries(self, residuals: Array) -> list[Summary] | None:
        one_size = len(self._known) == 1
        if not self._one_group or not (one_size or self.relative == 0):
            return None
        if (self.series is not None or len(self._past)) and not (one_size and self.relative == 0):
            return None

        def level(values: Array) -> Array:
            return 0 * values[..., :1] if self.groups is None else values[..., :1] ** 2

        def variance(values: Array) -> Array:
            return self._known + level(values)

        found, within = [Summary.constant(np.full(len(residuals), self._constant))], self.sides == 0
        if self.series is not None:
            return [*found, by_gap(residuals, self.series, variance, self.correlation)]
        if self.relative != 0:
            squares = (self.centres + residuals) ** 2
            return [
                *found,
                by_variance(
                    residuals,
                    squares,
                    lambda keys, values: variance(values) + self._relative(values) ** 2 * keys,
                ),
            ]
        if len(past := self._past):
            found.append(by_depth(self.sides[past] * residuals[:, past], variance))
        if within.any():
            found.append(
                by_variance(
                    residuals[:, within], self.variances[within], lambda keys, values: keys + level(values)
                )
            )
        return found

    def thinned(self, count: int) -> tuple[Indices, Self]:
        kept, series = np.sort(np.random.default_rng(0).choice(len(self.centres), count, replace=False)), None
        if self.series is not None:
            kept, series = self.series.thinned(kept)
        return kept, self._subset(kept, series)

    def _subset(self, kept: Indices, series: Series | None = None) -> Self:
        arrays = {name: getattr(self, name)[kept] for name in ("centres", "variances", "sides", "log_slopes")}
        return evolve(
            self, groups=None if self.groups is None else self.groups[kept], series=series, **arrays
        )

    def _slopes(self, residual: Array, value: Array) -> tuple[Array, Array, Array, Array]:
        """By the chain rule through the scores e = r / σ(r).

        Returns:
            The gradient, the second derivative by each e, de/dr, and the rest of the Hessian's diagonal.
        """
        sds, squared, past = self.sds(residual, value), self._relative(value) ** 2, self._past
        scores, growth = residual / sds, squared * (self.centres + residual) / sds**2  # d log σ / dr
        turning = squared / sds**2 - 2 * growth**2
        stretches = (1 - residual * growth) / sds
        curving = -(growth + residual * turning) / sds - growth * stretches
        pulls = (
            scores.copy() if self.series is None else self.series.pulls(scores, self.correlation(value))[0]
        )
        depths, bends = self.sides[past] * scores[past], np.ones(len(scores))
        hazards = np.sqrt(2 / np.pi) / special.erfcx(-depths / np.sqrt(2))
        pulls[past], bends[past] = -self.sides[past] * hazards, (hazards * (hazards + depths)).clip(0, 1)
        growth[past] = turning[past] = 0
        return pulls * stretches + growth, bends, stretches, pulls * curving + turning

    def _relative(self, values: Array) -> Array:
        column = values.shape[-1] - 1 - (self.autocorrelation is None)
        return values[..., column : column + 1] if self.relative is None else np.array([self.relative])

    @cached_property
    def _past(self) -> Indices:
        return np.flatnonzero(self.sides)

    @cached_property
    def _censored(self) -> Self:
        return self._subset(self._past)

    @cached_property
    def _group_count(self) -> int:
        return 0 if self.groups is None else int(self.groups.max()) + 1

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        """What `_misfits` needs of each entry that is within the limits, in the order of the series."""
        none, series = np.zeros(len(self.centres), np.intp), self.series
        order = np.flatnonzero(self.sides == 0) if series is None else series.order
        columns = self.centres, self.variances, none if self.groups is None else self.groups
        return order, *(each[order] for each in (*columns, none if series is None else series.kinds))

    @cached_property
    def _known(self) -> Array:
        return self.variances if np.ptp(self.variances) else self.variances[:1]

    @cached_property
    def _one_group(self) -> bool:
        return not np.any(self.groups)

    @cached_property
    def _constant(self) -> float:
        return -float((LOG_SQRT_2PI + self.log_slopes)[self.sides == 0].sum())
