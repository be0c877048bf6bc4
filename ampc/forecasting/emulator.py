"""A surrogate of one key of the model's outputs, over one region of the posterior."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Mask
from ampc.forecasting.regions import Region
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
# Directions of the outputs that are this much fainter than one entry are dropped.
_FAINT = 1e-3
# An extreme value that this many runs share is a bound, which takes predictions within this share of an sd.
_REPEATS, _SNAP = 3, 0.05
# The draws that show a surrogate where to be accurate.
_FOCUS = 1000


@frozen(eq=False)
class _Scaling:
    """Each entry on its own scale, and many entries as the few directions that they vary in."""

    in_logs: Mask
    means: Array
    spreads: Array
    directions: Array | None

    @classmethod
    def of(cls, values: Array, weights: Array, in_logs: Mask) -> Self:
        values = np.where(in_logs, np.log(np.where(in_logs, values, 1)), values)
        changes = values - values[0]  # so that a constant entry stays exactly constant
        offsets = np.average(changes, axis=0, weights=weights)
        spreads = np.sqrt(np.average((changes - offsets) ** 2, axis=0, weights=weights))
        directions = None
        if values.shape[1] > len(values):
            rows = (
                (changes - offsets)
                / np.where(spreads > 0, spreads, 1)
                * np.sqrt(weights / weights.sum())[:, None]
            )
            squares, mixtures = np.linalg.eigh(rows @ rows.T)
            kept = squares >= min(squares[-1], _FAINT**2)
            directions = np.linalg.qr(rows.T @ mixtures[:, kept])[0].T
        return cls(in_logs, values[0] + offsets, spreads, directions)

    def encode(self, values: Array) -> Array:
        values = np.where(self.in_logs, np.log(np.where(self.in_logs, values, 1)), values)
        scores = (values - self.means) / np.where(self.spreads > 0, self.spreads, 1)
        return scores if self.directions is None else scores @ self.directions.T

    def decode(self, codes: Array) -> Array:
        values = self.means + self.spreads * (codes if self.directions is None else codes @ self.directions)
        values[:, self.in_logs] = np.exp(values[:, self.in_logs].clip(max=700))
        return values


@frozen(eq=False)
class Emulator:
    """Entries that no run nearby gives a number for stay NaN.

    Attributes:
        surrogate: Fitted to the scaled values at `points`.
        live: Which entries some run nearby gives a number for.
        holes: The runs among the draws that leave some of those NaN, with the entries that they leave so.
        bounds: For each live entry, the least and the greatest value that runs pile up at, or else NaN.
    """

    region: Region
    surrogate: Surrogate
    points: Array
    scaling: _Scaling
    live: Mask
    holes: tuple[Array, Mask]
    bounds: Array

    @classmethod
    def fit(cls, region: Region, points: Array, values: Array, logs: bool) -> Self | None:
        """None if too few of the runs give numbers."""
        reaches, size = region.reach(points), points.shape[1]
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
        scaling, weights = _Scaling.of(values, weights, in_logs), weights.clip(1e-8)
        # With no warps and no warm start: either can hold a later fit at what few runs suggested.
        focused = Kriging().focus(region.draws[:: 1 + len(region.draws) // _FOCUS])
        # Constant values need no fit, but the places for more runs come from one.
        codes = (
            scaling.encode(values) if scaling.spreads.any() else scaling.encode(values) + points[:, :1] ** 2
        )
        ends = np.array([values.min(axis=0), values.max(axis=0)])
        bounds = np.where((values == ends[:, None]).sum(axis=1) >= _REPEATS, ends, np.nan)
        return cls(region, focused.fit(points, codes, weights), points, scaling, live, holes, bounds)

    @property
    def is_bounded(self) -> bool:
        """Whether an entry that varies piles up at a bound."""
        return bool(np.isfinite(self.bounds[:, self.scaling.spreads > 0]).any())

    def predict(self, points: Array) -> Array:
        values = self.scaling.decode(self.surrogate.predict(points))
        margins = _SNAP * self.scaling.spreads * np.where(self.scaling.in_logs, self.bounds, 1)
        for sign, bound, margin in zip((1, -1), self.bounds, margins, strict=True):
            if np.isfinite(bound).any():
                values = np.where(sign * (values - bound) < margin, bound, values)
        full = np.full((len(points), len(self.live)), np.nan)
        full[:, self.live] = values
        places, gaps = self.holes
        if len(places):
            whiten = self.region.frame.whiten
            nearest = cdist(whiten(points), whiten(np.r_[places, self.points])).argmin(axis=1)
            full[(nearest < len(places))[:, None] & gaps[np.minimum(nearest, len(places) - 1)]] = np.nan
        return full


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
