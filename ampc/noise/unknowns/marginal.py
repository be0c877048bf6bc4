"""A density of residuals, with the noise's unknowns integrated out."""

import numpy as np
from attrs import Factory, frozen
from scipy import special

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.noise.densities.base import Density
from ampc.noise.unknowns import quadrature
from ampc.noise.unknowns.conditional import Conditional
from ampc.noise.unknowns.memory import Memory
from ampc.noise.unknowns.nodes import FixedNodes, sparse_rule
from ampc.noise.unknowns.priors import Unknowns
from ampc.noise.unknowns.quadrature import Integrand, Peaks
from ampc.priors.space import log_normal

# The cost of the integral grows with the square of this, and its accuracy falls.
MOST_UNKNOWNS = 8
# Past this many residuals, the unknowns have a normal posterior, and rows are slow to read.
MANY = 1000
# Past this many, a row's summary is shorter than the row.
_SUMMARISED = 2000
# A rule for bulk use also serves residuals up to this many sds of a noise level smaller or larger.
_WIDENINGS = np.array([-6.0, -4.0, -2.0, 2.0, 4.0, 6.0])
# And it serves about this many rows just beyond the runs.
_BEYOND = 12
# The unknowns are drawn afresh at this many rows, and carried to the others by so many Metropolis steps.
_SOURCES, _STEPS = 32, 6
# The places along a peak that one draw is picked from, and that many are.
_FEWEST_CANDIDATES, _CANDIDATES = 32, 128
# The step of the differences by residuals and unknowns together, in the sds of each.
_NUDGE = 0.1


@frozen(eq=False)
class Marginal(Density):
    """∫ p(residuals | unknowns) p(unknowns), for any noise's formula and any number of unknowns from none."""

    conditional: Conditional
    unknowns: Unknowns
    _memory: Memory = Factory(Memory)

    def __attrs_post_init__(self) -> None:
        if len(self.unknowns) > MOST_UNKNOWNS:
            raise ValueError(
                f"the noise has the {len(self.unknowns)} unknowns {list(self.unknowns.priors)}, and the "
                f"limit is {MOST_UNKNOWNS}: fix some, or split the data into sets that each have their own"
            )

    @property
    def integrates(self) -> bool:
        return bool(self.unknowns)

    def log_density(self, residuals: Array) -> Array:
        rows = residuals.reshape(-1, residuals.shape[-1])
        logs = self._peaks(rows).logs if self.unknowns else self.near(rows).log_density(rows)
        return logs.reshape(residuals.shape[:-1])

    def typical(self, residual: Array) -> Array:
        return self.unknowns.values(self._peaks(residual[None]).modes[0]) if self.unknowns else np.empty(0)

    @np.errstate(all="ignore")
    def scales(self, residual: Array) -> Array:
        return self.conditional.scales_at(residual, self.typical(residual))

    @np.errstate(all="ignore")
    def gradients(self, residuals: Array) -> Array:
        if not self.unknowns:
            return self.conditional.slopes_at(residuals, np.empty(0))
        peaks = self._peaks(residuals)
        nodes, shares = peaks.modes[:, None], np.ones((len(residuals), 1))
        if residuals.shape[1] <= MANY:
            _, nodes, shares = quadrature.summed(self._integrand(residuals), peaks)
        slopes = map(self.conditional.slopes_at, residuals, self.unknowns.values(nodes))
        return np.array([own[own > 0] @ each[own > 0] for own, each in zip(shares, slopes, strict=True)])

    @np.errstate(all="ignore")
    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        gradient, curvature = self.conditional.quadratic_at(residual, self.typical(residual), directions)
        exact = self.unknowns and self.conditional.quick_slopes and len(residual) <= MANY
        return directions @ self.gradients(residual[None])[0] if exact else gradient, curvature

    @np.errstate(all="ignore")
    def derivatives(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """As `quadratic`, with the true Hessian, which is flatter where the unknowns follow the fit."""
        gradient, hessian = self.conditional.derivatives_at(residual, self.typical(residual), directions)
        pulls = self._pulls(residual, directions) if self.unknowns else np.empty((0, len(directions)))
        return gradient, hessian - pulls.T @ pulls

    def behaviour(self, probes: Array) -> Array:
        values = self.unknowns.values(np.sin(np.outer(np.arange(3), np.arange(1, len(self.unknowns) + 1))))
        return np.r_[values.ravel(), self.conditional.log_densities(probes, values[None]).ravel()]

    @np.errstate(all="ignore")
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
        integrand = self._integrand(rows)
        nodes = quadrature.weighed(integrand, peaks, quadrature.rule(size, 16))[0]
        some = np.random.default_rng(0).permutation(nodes.reshape(-1, size))[: _CANDIDATES * size]
        scores = np.r_[peaks.modes, some]
        gaps = integrand(np.arange(len(rows)), scores[None]) - log_normal(scores) - peaks.logs[:, None]
        kept, log_weights = sparse_rule(gaps, np.arange(len(rows)) < len(residuals))
        return FixedNodes(self.conditional, self.unknowns.values(scores[kept]), log_weights)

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
        """`draw_levels` for the rows residual + steps @ directions, which are too long to make."""
        scores = self._fresh(residual[None], len(steps), _CANDIDATES, rng)[0]
        # A little jitter, which keeps the mean and the spread, parts the draws that share a node.
        mean, jitter = scores.mean(axis=0), Frame.of(scores).colour(rng.standard_normal(scores.shape))
        scores = mean + 0.995 * (scores - mean) + 0.1 * (jitter - mean)
        # Slopes at the one row would also hold its own misfit, which the other rows do not continue.
        middle = residual + steps.mean(axis=0) @ directions
        slopes = self._peaks(middle[None]).roots[0] @ self._pulls(middle, directions)
        return self.unknowns.values(scores + steps @ slopes.T)

    def _pulls(self, residual: Array, directions: Array) -> Array:
        """How many sds each direction moves the peak of the unknowns, along each of its axes."""
        peak, size = self._peaks(residual[None]), len(self.unknowns)
        values = self.unknowns.values(peak.modes + _NUDGE * np.r_[peak.roots[0].T, -peak.roots[0].T])[None]
        ahead, behind = (
            self.conditional.log_densities(residual + step * directions, values) for step in (_NUDGE, -_NUDGE)
        )
        slopes = (ahead - behind).T
        return (slopes[:size] - slopes[size:]) / (2 * _NUDGE) ** 2

    @np.errstate(all="ignore")
    def _fresh(self, residuals: Array, count: int, candidates: int, rng: np.random.Generator) -> Array:
        """Draws of the scores, shaped (row, count, unknown), by importance resampling."""
        peaks, size, integrand = self._peaks(residuals), len(self.unknowns), self._integrand(residuals)
        if residuals.shape[1] > MANY and count > 1:
            peaks = quadrature.refined(integrand, peaks)
        # Shifted copies of an even design cover the peak far better than independent draws.
        standard = quadrature.rule(size, candidates, rng.random((len(residuals), 1, size)))
        nodes, logs = quadrature.weighed(integrand, peaks, standard)
        totals = special.softmax(logs, axis=1).cumsum(axis=1)
        picks = [
            np.searchsorted(row[:-1], (rng.permutation(count) + rng.random(count)) / count) for row in totals
        ]
        return np.take_along_axis(nodes, np.array(picks)[..., None], axis=1)

    def _peaks(self, residuals: Array) -> Peaks:
        size = len(self.unknowns)
        flat = self._memory(self._find, residuals)
        logs, modes, centres, roots = np.split(flat, [1, 1 + size, 1 + 2 * size], axis=1)
        return Peaks(logs[:, 0], modes, centres, roots.reshape(-1, size, size))

    @np.errstate(all="ignore")
    def _find(self, residuals: Array) -> Array:
        """Each row's peak, flattened."""
        (count, length), size, integrand = residuals.shape, len(self.unknowns), self._integrand(residuals)
        peaks = quadrature.found(integrand, count, quadrature.coarse_design(size), length)
        if length <= MANY:
            peaks = quadrature.refined(integrand, peaks, rounds=min(size, 2))
        return np.c_[peaks.logs, peaks.modes, peaks.centres, peaks.roots.reshape(-1, size * size)]

    def _integrand(self, residuals: Array) -> Integrand:
        long = residuals.shape[1] > _SUMMARISED and len(residuals) and abs(residuals).max() < 1e100
        summary = self.conditional.summary(residuals) if long else None

        def integrand(rows: Indices, scores: Array) -> Array:
            values = self.unknowns.values(scores)
            if summary:
                return np.nan_to_num(summary(rows, values), False, -np.inf, -np.inf, -np.inf) + log_normal(
                    scores
                )
            chosen = residuals if len(rows) == len(residuals) else residuals[rows]
            return self.conditional.log_densities(chosen, values) + log_normal(scores)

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
