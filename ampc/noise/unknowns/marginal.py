"""A density of residuals, with the noise's unknowns integrated out."""

from functools import cached_property
from typing import Self

import numpy as np
from attrs import Factory, frozen
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.noise.densities.base import MANY, Density
from ampc.noise.densities.memory import Memory
from ampc.noise.unknowns import quadrature
from ampc.noise.unknowns.conditional import Conditional, Unknowns
from ampc.noise.unknowns.nodes import FixedNodes, evaluated, sparse_rule
from ampc.noise.unknowns.quadrature import Integrand, Peaks
from ampc.priors.space import log_normal

# Entries that place the peak roughly, before all of a long series is read.
_THINNED = 500
# Past this many entries, a row's summary is shorter than the row.
_SUMMARISED = 4000
# A rule for bulk use also serves residuals up to this many sds of a noise level smaller or larger.
_WIDENINGS = np.array([-6.0, -4.0, -2.0, 2.0, 4.0, 6.0])
# And it serves about this many rows just beyond the runs.
_BEYOND = 12
# The unknowns are drawn afresh at this many rows, and carried to the others by so many Metropolis steps.
_SOURCES, _STEPS = 32, 6
# A peak is normal if its log is off by less than this at two sds, which is a skewness under 0.08.
_NORMAL = 0.1
# The places along a peak that one draw is picked from, and that many are.
_FEWEST_CANDIDATES, _CANDIDATES = 32, 128


@frozen(eq=False)
class Marginal(Density):
    conditional: Conditional
    unknowns: Unknowns
    _memory: Memory = Factory(Memory)

    @property
    def costly(self) -> bool:
        return True

    @property
    def integrates(self) -> bool:
        return True

    def log_density(self, residuals: Array) -> Array:
        return self._peaks(residuals.reshape(-1, residuals.shape[-1])).logs.reshape(residuals.shape[:-1])

    def mode(self, residual: Array) -> Array:
        """The normal scores of the unknowns that suit this residual best."""
        return self._peaks(residual[None]).modes[0]

    def value(self, residual: Array) -> Array:
        """Those unknowns."""
        return self.unknowns.values(self.mode(residual))

    def precisions(self, residual: Array) -> Array:
        return self.scales(residual) ** -2

    def scales(self, residual: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.conditional.scales(residual, self.value(residual))

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.conditional.quadratic(residual, self.value(residual), directions)

    def derivatives(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            gradient, hessian = self.conditional.derivatives(residual, self.value(residual), directions)
        pulls = self._pulls(residual, directions)
        return gradient, hessian - pulls.T @ pulls

    def slopes(self, residual: Array) -> Array | None:
        with np.errstate(all="ignore"):
            return self.conditional.slopes(residual, self.value(residual))

    def behaviour(self, probes: Array) -> Array:
        scores = np.sin(np.outer(np.arange(3), np.arange(1, len(self.unknowns) + 1)))[None]
        values = self.unknowns.values(scores)
        return np.r_[values.ravel(), evaluated(self.conditional, probes, values).ravel()]

    def near(self, residuals: Array) -> FixedNodes:
        size, length = len(self.unknowns), residuals.shape[1]
        if not size:
            return FixedNodes(self.conditional, np.empty((1, 0)), np.zeros(1))
        widened = np.outer(np.exp(_WIDENINGS / np.sqrt(2 * length + 4)), residuals[len(residuals) // 2])
        # Steps past the runs, away from one another, keep the rule from fitting those alone.
        first, second = np.random.default_rng(0).integers(len(residuals), size=(2, _BEYOND))
        residuals = np.r_[residuals, (1.5 * residuals[first] - 0.5 * residuals[second])[first != second]]
        rows = np.r_[residuals, widened]
        peaks = self._peaks(rows)
        with np.errstate(all="ignore"):
            nodes = quadrature.weighed(self._integrand(rows), peaks, *quadrature.rule(size, 16))[0]
        some = np.random.default_rng(0).permutation(nodes.reshape(-1, size))[: _CANDIDATES * size]
        scores = np.r_[peaks.modes, some]
        values = self.unknowns.values(scores)
        gaps = evaluated(self.conditional, rows, values[None]) - peaks.logs[:, None]
        kept, log_weights = sparse_rule(gaps, np.arange(len(rows)) < len(residuals))
        return FixedNodes(self.conditional, values[kept], log_weights)

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        count, size = len(residuals), len(self.unknowns)
        if not count or not size:
            return np.empty((count, size))
        if count <= _SOURCES:
            return self.unknowns.values(self._fresh(residuals, 1, _FEWEST_CANDIDATES, rng)[:, 0])
        # Rows of a like size have like unknowns, so each starts from a draw for one of its own rank.
        order = np.argsort(np.einsum("ij,ij->i", residuals, residuals), kind="stable")
        each = -(-count // _SOURCES)
        sources = residuals[order[each // 2 :: each]]
        fresh = self._fresh(sources, 2 * each, _CANDIDATES, rng)
        scores, ranks = np.empty((count, size)), np.arange(count)
        nearest = np.minimum(ranks // each, len(sources) - 1)
        scores[order] = fresh[nearest, ranks - nearest * each]
        root = self._peaks(sources).roots[len(sources) // 2]
        return self.unknowns.values(_mixed(self._integrand(residuals), scores, root, rng))

    def draw_levels_near(
        self, residual: Array, steps: Array, directions: Array, rng: np.random.Generator
    ) -> Array:
        if not len(self.unknowns):
            return np.empty((len(steps), 0))
        peak, standard = self._peaks(residual[None]), rng.standard_normal((len(steps), len(self.unknowns)))
        probes = 2 * quadrature.stencil(len(self.unknowns))
        gaps = self._integrand(residual[None])(np.arange(1), peak.nodes(probes))[0] - log_normal(probes)
        cheap = len(residual) <= _SUMMARISED or self._summarised(residual[None]) is not None
        if not cheap and abs(gaps - gaps[0]).max() < _NORMAL:
            scores = peak.nodes(standard)[0]
        else:
            # A little jitter, which keeps the mean and the spread, parts the draws that share a node.
            scores = self._fresh(
                residual[None], len(steps), _CANDIDATES * 2 if cheap else _CANDIDATES // 2, rng
            )[0]
            mean, spread = scores.mean(axis=0), Frame.of(scores)
            scores = mean + 0.995 * (scores - mean) + 0.1 * (spread.colour(standard) - mean)
        # Slopes at the one row would also hold its own misfit, which the other rows do not continue.
        middle = residual + steps.mean(axis=0) @ directions
        slopes = self._peaks(middle[None]).roots[0] @ self._pulls(middle, directions)
        return self.unknowns.values(scores + steps @ slopes.T)

    def _pulls(self, residual: Array, directions: Array) -> Array:
        """How many sds each direction moves the peak of the unknowns, along each of its axes."""
        peak, size = self._peaks(residual[None]), len(self.unknowns)
        values = self.unknowns.values(peak.modes + 0.1 * np.r_[peak.roots[0].T, -peak.roots[0].T])
        with np.errstate(all="ignore"):
            slopes = np.array(
                [self.conditional.derivatives(residual, each, directions)[0] for each in values]
            )
        return (slopes[size:] - slopes[:size]).reshape(size, len(directions)) / 0.2

    def _fresh(self, residuals: Array, count: int, candidates: int, rng: np.random.Generator) -> Array:
        """Draws of the scores, shaped (row, count, unknown), by importance resampling."""
        peaks, size = self._peaks(residuals), len(self.unknowns)
        integrand = self._summarised(residuals) or self._integrand(residuals)
        with np.errstate(all="ignore"):
            if residuals.shape[1] > MANY and count > 1:
                peaks = quadrature.refined(integrand, peaks, rounds=1)
            # Shifted copies of an even design cover the peak far better than independent draws.
            standard = quadrature.rule(size, candidates, rng.random((len(residuals), 1, size)))
            nodes, logs = quadrature.weighed(integrand, peaks, *standard)
        totals = special.softmax(logs, axis=1).cumsum(axis=1)
        picks = [
            np.searchsorted(row[:-1], (rng.permutation(count) + rng.random(count)) / count) for row in totals
        ]
        return np.take_along_axis(nodes, np.array(picks)[..., None], axis=1)

    def _peaks(self, residuals: Array) -> Peaks:
        size = len(self.unknowns)
        if not size:
            logs, none = (
                evaluated(self.conditional, residuals, np.empty((1, 1, 0)))[:, 0],
                np.empty((len(residuals), 0)),
            )
            return Peaks(logs, none, none, np.empty((len(residuals), 0, 0)))
        logs, modes, centres, roots = np.split(
            self._memory(self._find, residuals), [1, 1 + size, 1 + 2 * size], axis=1
        )
        return Peaks(logs[:, 0], modes, centres, roots.reshape(-1, size, size))

    def _find(self, residuals: Array) -> Array:
        """Each row's peak, flattened."""
        size = len(self.unknowns)
        with np.errstate(all="ignore"):
            peaks = self._laplace(residuals)
            if residuals.shape[1] <= MANY:
                peaks = quadrature.refined(self._integrand(residuals), peaks)
        return np.c_[peaks.logs, peaks.modes, peaks.centres, peaks.roots.reshape(-1, size * size)]

    def _laplace(self, residuals: Array, weight: float = 1.0) -> Peaks:
        (count, length), size = residuals.shape, len(self.unknowns)
        summarised = self._summarised(residuals) if weight == 1 else None
        integrand = summarised or self._integrand(residuals, weight)
        if not summarised and length > 4 * _THINNED and weight == 1 and self._thinned:
            entries, fewer = self._thinned
            rough = fewer._laplace(residuals[:, entries], length / len(entries))
            return quadrature.laplace(integrand, rough.modes, rough.roots)
        roots = np.tile(np.eye(size) / np.sqrt(length * weight + 1), (count, 1, 1))
        return quadrature.laplace(integrand, quadrature.scanned(integrand, count, size), roots)

    @cached_property
    def _thinned(self) -> tuple[Indices, Self] | None:
        thinned = self.conditional.thinned(_THINNED)
        return thinned and (thinned[0], type(self)(thinned[1], self.unknowns))

    def _summarised(self, residuals: Array) -> Integrand | None:
        """The same as `_integrand`, at a cost that does not grow with long rows."""
        if residuals.shape[1] <= _SUMMARISED or not len(residuals) or not abs(residuals).max() < 1e100:
            return None
        if (summaries := self.conditional.summaries(residuals)) is None:
            return None

        def integrand(rows: Indices, scores: Array) -> Array:
            values = self.unknowns.values(scores)
            logs = np.sum([each.log_density(rows, values) for each in summaries], axis=0)
            return np.where(np.isfinite(logs), logs, -np.inf) + log_normal(scores)

        return integrand

    def _integrand(self, residuals: Array, weight: float = 1.0) -> Integrand:
        def integrand(rows: Indices, scores: Array) -> Array:
            chosen = residuals if len(rows) == len(residuals) else residuals[rows]
            return weight * evaluated(self.conditional, chosen, self.unknowns.values(scores)) + log_normal(
                scores
            )

        return integrand


def _mixed(integrand: Integrand, scores: Array, root: Array, rng: np.random.Generator) -> Array:
    """Metropolis steps for each row's scores. Swaps between rows pair them up and keep their distribution."""
    rows = np.arange(len(scores))
    heights = integrand(rows, scores[:, None])[:, 0]
    for step in range(2 * _STEPS):
        margins, partners = rng.standard_exponential(len(rows)), rows.copy()
        if swapping := step % 2 == 0:
            first, second = rng.permutation(rows)[: len(rows) // 2 * 2].reshape(2, -1)
            partners[first], partners[second], margins[first] = second, first, margins[second]
        offered = scores[partners] if swapping else scores + rng.standard_normal(scores.shape) @ root.T
        reached = integrand(rows, offered[:, None])[:, 0]
        with np.errstate(invalid="ignore"):
            gains = reached - heights
            accept = (gains + gains[partners] if swapping else gains) > -margins
        scores, heights = np.where(accept[:, None], offered, scores), np.where(accept, reached, heights)
    return scores
