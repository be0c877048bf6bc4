"""A surrogate of one key of the model's outputs, over one region of the posterior."""

from typing import Any, Self

import numpy as np
from attrs import astuple, evolve, frozen
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Indices, Mask
from ampc.forecasting.regions import Region
from ampc.result.compact import Part, Scaling, principal_directions
from ampc.surrogates.base import Surrogate
from ampc.surrogates.kriging.kriging import Kriging

# Runs farther out than this many times the draws' edge are used only where there are too few others.
_FARTHEST = 2.5
# A fit costs the cube of its runs.
_MOST_RUNS = 600
# A positive output is fitted in logs if it varies by this factor, and is this much nearer a plane then.
_LOG_RATIO, _STRAIGHTER = 2.0, 0.5
# If its quartiles differ by this factor, its small values are lost without logs, however near a plane it is.
_SKEWED = 10.0
# More entries than this are fitted as their main directions, without those this much fainter than an entry.
_FEW_ENTRIES, _FAINT = 16, 1e-4
# An extreme value that this many runs share is a bound, which takes predictions within this share of an sd.
_REPEATS, _SNAP = 3, 0.05
# Whole numbers that take so few values among the draws are steps, and not a smooth output that was rounded.
_MOST_STEPS = 5
# The draws that show a surrogate where to be accurate.
_FOCUS = 1000


@frozen(eq=False)
class Emulator:
    """Entries that no run nearby gives a number for stay NaN.

    Attributes:
        surrogate: Fitted to the scaled values at `points`.
        holes: The runs among the draws that leave entries NaN which others do not, with those entries.
        stepped: Whether an entry jumps between a few values, as a yes or no does.
    """

    region: Region
    surrogate: Surrogate
    points: Array
    scaling: Scaling
    holes: tuple[Array, Mask]
    stepped: bool

    @classmethod
    def fit(cls, region: Region, points: Array, values: Array, logs: bool) -> Self | None:
        """None if too few of the runs give numbers."""
        reaches, size, everywhere = region.reach(points), points.shape[1], values
        nearest = np.argsort(np.maximum(reaches, 1)[::-1], kind="stable")  # the latest first, among the draws
        count = np.clip((reaches < _FARTHEST).sum(), 2 * (size + 1), max(_MOST_RUNS, 3 * size))
        chosen = np.sort(len(points) - 1 - nearest[:count])
        points, values, reaches = points[chosen], values[chosen], reaches[chosen]
        finite = np.isfinite(values)
        live = np.asarray(finite[reaches <= max(1, np.median(reaches))].any(axis=0))
        whole = finite[:, live].all(axis=1)
        if not live.any() or whole.sum() < size + 2:
            return None
        among = ~whole & (reaches < 1)
        holes = points[among], ~finite[among]
        points, values, reaches = points[whole], values[whole][:, live], reaches[whole]
        weights = (max(1, np.sort(reaches)[size + 1]) / reaches.clip(1)).clip(max=1) ** 8
        # A run far from the draws may be zero or negative where all those among them are positive.
        kept = np.asarray((values[:, (values[weights == 1] > 0).all(axis=0)] > 0).all(axis=1))
        in_logs = logs & _better_in_logs(region.frame.whiten(points[kept]), values[kept], weights[kept])
        if in_logs.any():
            points, values, weights = points[kept], values[kept], weights[kept]
        scaling, codes = _encoded(values, weights, in_logs)
        switches = _switches(everywhere[:, live])
        stepped = switches.any() or _counts(values[weights == 1]).any()
        # With no warps and no warm start: either can hold a later fit at what few runs suggested.
        focused = Kriging().focus(region.draws[:: 1 + len(region.draws) // _FOCUS])
        # Constant values need no fit, but the places for more runs come from one.
        surrogate = focused.fit(
            points, codes if codes.any() else codes + points[:, :1] ** 2, weights.clip(1e-8)
        )
        scaling = _widened(_bounded(scaling, values, switches), live)
        return cls(region, surrogate, points, scaling, holes, bool(stepped))

    @property
    def is_bounded(self) -> bool:
        """Whether an entry that varies piles up at a bound, or the whole has been 0 or 1 so far."""
        means, spreads, bounds = self.scaling.means, self.scaling.spreads, self.scaling.bounds
        assert bounds is not None
        return bool(
            np.isfinite(bounds[:, spreads > 0]).any() if spreads.any() else np.isin(means, (0, 1)).all()
        )

    def predict(self, points: Array, rows: Indices) -> Part:
        """The values at these rows of the points."""
        points, (places, gaps) = points[rows], self.holes
        kinds = np.full(len(rows), -1)
        if len(places):
            whiten = self.region.frame.whiten
            nearest = cdist(whiten(points), whiten(np.r_[places, self.points])).argmin(axis=1)
            kinds = np.where(nearest < len(places), nearest, -1)
        return Part(rows, self.surrogate.predict(points), self.scaling, gaps, kinds)


def _encoded(values: Array, weights: Array, in_logs: Mask) -> tuple[Scaling, Array]:
    """Each entry on its own scale, and many entries as the few directions that they vary in."""
    values = np.where(in_logs, np.log(np.where(in_logs, values, 1)), values)
    changes = values - values[0]  # so that a constant entry stays exactly constant
    offsets = np.average(changes, axis=0, weights=weights)
    spreads = np.sqrt(np.average((changes - offsets) ** 2, axis=0, weights=weights))
    scores = (changes - offsets) / np.where(spreads > 0, spreads, 1)
    directions = np.eye(len(spreads), len(spreads) if len(spreads) <= _FEW_ENTRIES else 0).T
    if not len(directions):
        directions = principal_directions(scores * np.sqrt(weights / weights.sum())[:, None], _FAINT)
        directions = directions if len(directions) else np.eye(1, len(spreads))
    return Scaling(values[0] + offsets, spreads, directions, in_logs), scores @ directions.T


def _bounded(scaling: Scaling, values: Array, switches: Mask) -> Scaling:
    ends = np.array([values.min(axis=0), values.max(axis=0)])
    bounds = np.where(switches | ((values == ends[:, None]).sum(axis=1) >= _REPEATS), ends, np.nan)
    margins = _SNAP * scaling.spreads * np.where(scaling.in_logs, bounds, 1)  # type: ignore[arg-type]
    return evolve(scaling, bounds=bounds, margins=np.where(switches, (ends[1] - ends[0]) / 2, margins))


def _widened(scaling: Scaling, live: Mask) -> Scaling:
    """With the entries that have no value."""
    if live.all():
        return scaling

    def widened(values: Any, fill: Any) -> Any:
        full = np.full((*values.shape[:-1], len(live)), fill)
        full[..., live] = values
        return full

    fills = (np.nan, 0.0, 0.0, False, np.nan, 0.0)
    return Scaling(*map(widened, astuple(scaling, recurse=False), fills))


def _switches(values: Array) -> Mask:
    """The entries that take just two values. One stray value beside many zeros may be part of a curve."""
    known = np.isfinite(values)
    low, high = (
        pick(values, axis=0, where=known, initial=end) for pick, end in ((np.min, np.inf), (np.max, -np.inf))
    )
    lows, highs = (values == low).sum(axis=0), (values == high).sum(axis=0)
    plain = (np.minimum(lows, highs) > 1) | ((low % 1 == 0) & (high % 1 == 0))
    return np.asarray((low < high) & (lows + highs == known.sum(axis=0)) & plain)


def _counts(values: Array) -> Mask:
    levels = 1 + (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0)
    return np.asarray(
        (values % 1 == 0).all(axis=0) & (levels > 1) & (levels <= min(_MOST_STEPS, len(values) / 2))
    )


def _better_in_logs(points: Array, values: Array, weights: Array) -> Mask:
    least, roots = values.min(axis=0), np.sqrt(weights)[:, None]
    chosen = (least > 0) & (values.max(axis=0) > _LOG_RATIO * least)
    basis = np.linalg.qr(roots * np.c_[np.ones(len(points)), points])[0]

    def unexplained(columns: Array) -> Array:
        rows = roots * (columns - np.average(columns, axis=0, weights=weights))
        return np.square(rows - basis @ (basis.T @ rows)).sum(axis=0) / np.square(rows).sum(axis=0)

    scaled = values[:, chosen] / values[:, chosen].max(axis=0)
    lower, upper = np.quantile(scaled, [0.25, 0.75], axis=0)
    plain = np.where(upper > _SKEWED * lower, 1.0, unexplained(scaled))
    chosen[chosen] = unexplained(np.log(scaled.clip(1e-300))) < _STRAIGHTER * plain
    return chosen
