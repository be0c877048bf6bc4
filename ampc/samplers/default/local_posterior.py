"""The surrogate posterior around one mode, and the whole that such local posteriors make."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.noise.densities.reduced import Reduced
from ampc.priors.space import Space, log_normal
from ampc.samplers.default.boundary import Boundary, reach
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.surrogates.base import Surrogate

# Draws stop at √d + TRUST_RADIUS spreads of the last ones: the surrogate is not believed far from its runs.
TRUST_RADIUS = 9
# Never fewer runs than this for each parameter train the surrogate.
FEWEST_PER_PARAMETER = 2
# The slopes of so many runs help to choose the directions that the compressed residuals keep.
SPANNING = 3
# A run's weight halves when its cost is this far beyond what the posterior's own draws reach.
LENIENCE = 5
# The posterior's core is within √d + CORE spreads. A miss of GROSS units of the noise matters there.
CORE, GROSS = 1.3, 1.0


@frozen(eq=False)
class LocalPosterior:
    """A surrogate of the residuals, believed within a trust region around `frame`."""

    space: Space
    frame: Frame
    surrogate: Surrogate
    reduced: Reduced
    boundary: Boundary | None
    run_points: Array
    own_miss: float  # its usual miss at its own good runs, in units of the noise
    faithful: bool  # whether it reproduces its own good runs in the core, as it cannot across a jump
    runs_known: int
    training: tuple[Array, Array, Array]  # points, codes and weights
    _leniency: Array | None = None

    @classmethod
    def fit(cls, scored: ScoredRuns, surrogate: Surrogate, draws: Array) -> Self:
        """Fit to the runs near these draws."""
        frame = Frame.of(draws)
        runs, weights = training_runs(scored, frame)
        return cls.of(
            scored,
            surrogate.focus(draws),
            scored.points[runs],
            scored.residuals(runs),
            weights,
            frame,
            Boundary.near(scored, frame),
            [scored.slopes.get(run) for run in runs.tolist()],
        )

    @classmethod
    def of(
        cls,
        scored: ScoredRuns,
        surrogate: Surrogate,
        points: Array,
        residuals: Array,
        weights: Array,
        frame: Frame,
        boundary: Boundary | None,
        slopes: Sequence[Array | None] = (),
    ) -> Self:
        # The best few runs keep all their directions, however poorly they fit, or slopes would be lost.
        full = np.sort(weights)[-FEWEST_PER_PARAMETER * (scored.space.size + 1) :][0]
        shares = np.minimum(1, weights / full)
        known = [(row, each) for row, each in enumerate(slopes) if each is not None]
        # One sd away from the best runs, their slopes show directions that no run may have shown yet.
        best = sorted(known, key=lambda pair: -weights[pair[0]])[:SPANNING]
        beside = [residuals[row] + (frame.axes * frame.spreads).T @ each for row, each in best]
        spanning = np.concatenate([residuals, *beside])
        reduced = scored.likelihood.reduce(spanning, np.r_[shares, np.ones(len(spanning) - len(shares))])
        codes = reduced.encode(residuals)
        if known:
            jacobians = np.full((*codes.shape, scored.space.size), np.nan)
            for row, each in known:
                jacobians[row] = reduced.encode(each).T
            fitted = surrogate.fit_with_jacobians(points, codes, jacobians, weights)
        else:
            fitted = surrogate.fit(points, codes, weights)
        misses = np.linalg.norm(fitted.predict(points) - codes, axis=1)
        in_core = frame.distance(points) < np.sqrt(scored.space.size) + CORE
        faithful = not (misses[(weights == 1) & in_core] > GROSS + 2 * scored.jitter).any()
        return cls(
            scored.space,
            frame,
            fitted,
            reduced,
            boundary,
            points,
            float(np.median(misses[weights == weights.max()])),
            faithful,
            len(scored),
            (points, codes, weights),
        )

    def allowing_for(self, misses: Array) -> Self:
        """With erratic misses of the residuals added to the noise, after Kaipio and Somersalo (2007)."""
        codes = self.reduced.encode(misses)
        values, axes = np.linalg.eigh(codes.T @ codes / max(1, len(codes)))
        return evolve(self, leniency=axes / np.sqrt(1 + values) @ axes.T)

    def log_likelihood(self, points: Array) -> Array:
        codes = self.surrogate.predict(points)
        return self.reduced.log_density(codes if self._leniency is None else codes @ self._leniency)

    def log_density(self, points: Array) -> Array:
        return self.fenced(points) + self.space.log_density(points)

    def residuals(self, points: Array) -> Array:
        return self.reduced.decode(self.surrogate.predict(points))

    def variance(self, points: Array) -> Array:
        """Never zero, so that ratios are safe."""
        return self.surrogate.variance(points, self.run_points) + 1e-300

    def error_by_halves(self, draws: Array, rng: np.random.Generator) -> float:
        """The error that noise in the runs gives the surrogate: half the gap between fits to two halves."""
        halves = np.array_split(rng.permutation(len(self.training[0])), 2)
        one, other = (self.surrogate.fit(*(each[half] for each in self.training)) for half in halves)
        return float(np.sqrt(((one.predict(draws) - other.predict(draws)) ** 2).sum(axis=1).mean()) / 2)

    def miss_when_held_back(self, surrogate: Surrogate, draws: Array) -> float:
        """A surrogate's usual miss at the latest runs, when it is fitted to the others."""
        points, codes, weights = self.training
        kept = len(points) - max(1, len(points) // 8)
        fitted = surrogate.focus(draws).fit(points[:kept], codes[:kept], weights[:kept])
        return float(np.median(np.linalg.norm(fitted.predict(points[kept:]) - codes[kept:], axis=1)))

    def best_run(self, scored: ScoredRuns) -> int:
        return _best_run(scored, self.frame)

    def overshoot(self, points: Array) -> Array:
        return np.maximum(0, self.frame.distance(points) - np.sqrt(self.space.size) - TRUST_RADIUS)

    def side(self, points: Array) -> Array:
        """Positive where the model should work, and between -1 and 1 where no run has said."""
        return np.full(len(points), np.inf) if self.boundary is None else self.boundary.side(points)

    def fenced(self, points: Array, least_side: float = 0.0) -> Array:
        """The log likelihood, cut off by the trust region, the boundary and any constraint."""
        values = self.log_likelihood(points) - (2 * self.overshoot(points)) ** 4
        values = np.where(self.space.allows(points), values, -np.inf) if self.space.constrained else values
        return values if self.boundary is None else np.where(self.side(points) > least_side, values, -np.inf)


def training_runs(scored: ScoredRuns, frame: Frame, fewest: int | None = None) -> tuple[Indices, Array]:
    """The runs near a frame, and their weights. Poor fits shape the surrogate without spoiling it."""
    size, usable = scored.space.size, np.flatnonzero(scored.usable)
    distances = frame.distance(scored.points[usable])
    count = max(np.count_nonzero(distances < reach(size)), fewest or FEWEST_PER_PARAMETER * (size + 1))
    runs = np.sort(usable[np.argsort(distances)[:count]])
    excess = np.clip(scored.costs[runs] - scored.costs[_best_run(scored, frame)] - size - 5, 0, 1e12)
    return runs, 1 / (1 + (excess / LENIENCE) ** 2)


def _best_run(scored: ScoredRuns, frame: Frame) -> int:
    """The best fit among the runs within the trust region, or else the nearest run that worked."""
    beyond = np.maximum(frame.distance(scored.points), np.sqrt(scored.space.size) + TRUST_RADIUS)
    return int(np.lexsort((scored.costs, beyond, ~scored.usable))[0])


def nearest(frames: list[Frame], points: Array) -> Indices:
    """The mode that each point belongs to."""
    if len(frames) == 1:
        return np.zeros(len(points), dtype=np.intp)
    return np.argmin([frame.distance(points) for frame in frames], axis=0)


@frozen(eq=False)
class CombinedPosterior:
    """The surrogate posterior: at each point, that of the nearest local posterior."""

    pieces: tuple[LocalPosterior, ...]

    def log_density(self, points: Array) -> Array:
        return self.pieces[0].space.log_density(points) + self._fenced(points)

    def log_density_of_scores(self, scores: Array) -> Array:
        return self._fenced(self.pieces[0].space.from_scores(scores)) + log_normal(scores)

    def unbounded(self) -> Self:
        """As it would be if the model never failed."""
        return type(self)(tuple(evolve(local, boundary=None) for local in self.pieces))

    def _fenced(self, points: Array) -> Array:
        if len(self.pieces) == 1:
            return self.pieces[0].fenced(points)
        return self._gathered([(rows, local.fenced(points[rows])) for local, rows in self.parts(points)])

    def residuals(self, points: Array) -> Array:
        return self._gathered([(rows, local.residuals(points[rows])) for local, rows in self.parts(points)])

    def draw_levels(self, points: Array, rng: np.random.Generator) -> Array:
        return self._gathered(
            [
                (rows, local.reduced.draw_levels(local.surrogate.predict(points[rows]), rng))
                for local, rows in self.parts(points)
            ]
        )

    def parts(self, points: Array) -> list[tuple[LocalPosterior, Indices]]:
        owners = nearest([local.frame for local in self.pieces], points)
        return [(self.pieces[owner], np.flatnonzero(owners == owner)) for owner in np.unique(owners)]

    @staticmethod
    def _gathered(parts: list[tuple[Indices, Array]]) -> Array:
        rows, values = zip(*parts, strict=True)
        return np.concatenate(values)[np.argsort(np.concatenate(rows))]
