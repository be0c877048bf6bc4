"""Sites whose misses drift, or keep to one side."""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Indices

# A right model has a site accused in one job of a thousand.
_UNLIKELY = 1e-3
# Fewer data at a site cannot show a drift.
FEWEST = 6
# A score counts as no further than this from its site's line, so that an outlier is no drift.
_CLIPPED = 2.5
# A pattern must also stand this many standard errors out from the scatter that its site really has.
_CLEAR = 2.75
# A site that alone fixes a parameter has a leverage near 1, and the draws cannot tell how near.
_MOST_LEVERAGE = 0.9
# After this many sites the fault is the model's, and the rest are named as they stand.
_MOST_LEFT_OUT = 5


@frozen(eq=False)
class Site:
    """`rows` are its entries among all the data, and `times` their places, about 0 and with a range of 1."""

    key: str
    name: str
    rows: Indices
    times: Array
    alone: bool  # If nothing else is fitted, an offset is only a poor fit.


@frozen(eq=False)
class Pattern:
    site: Site
    strength: float
    is_trend: bool

    def size(self, misses: Array) -> float:
        """The change from first to last, or the offset."""
        own = misses[self.site.rows]
        level, slope, _ = _line(self.site.times, own, _CLIPPED * _spread(np.diff(own)))
        return slope if self.is_trend else level


def patterns(sites: Sequence[Site], scores: Array, changes: Array) -> tuple[list[Pattern], Array]:
    """The patterns from the strongest down, and the scores that a fit without those sites would have.

    A fault at one site pulls the fit at the others, so each is judged again without the worse ones.

    Args:
        scores: Each datum's miss in units of its noise.
        changes: A row for each of some draws, of how it changes those scores.
    """
    least = -special.ndtri(_UNLIKELY / (4 * max(len(sites), 1)))
    found, suspects = list[Pattern](), list(_plain(sites, scores, least))
    changes, left = changes / np.sqrt(len(changes)), scores
    while suspects and len(found) < _MOST_LEFT_OUT:
        found.append(suspects[0])
        rows = np.concatenate([each.site.rows for each in found])
        draws, sizes, entries = np.linalg.svd(changes[:, rows], full_matrices=False)
        pulls = sizes / (1 - np.minimum(sizes**2, _MOST_LEVERAGE)) * (entries @ scores[rows])
        left = scores + (draws @ pulls) @ changes
        left[rows] = np.nan
        suspects = _plain([each.site for each in suspects[1:]], left, least)
    return found + suspects, left


def _plain(sites: Sequence[Site], scores: Array, least: float) -> list[Pattern]:
    found = (each for site in sites for each in _pattern(site, scores[site.rows], least))
    return sorted(found, key=lambda each: -each.strength)


def _pattern(site: Site, scores: Array, least: float) -> Iterator[Pattern]:
    times, count = site.times, len(scores)
    level, slope, scores = _line(times, scores, _CLIPPED * max(1.0, _spread(np.diff(scores)) / np.sqrt(2)))
    sizes = abs(np.array([level * np.sqrt(count) * (not site.alone), slope * np.sqrt(times @ times)]))
    # Correlated misses wander by themselves, and count as fewer.
    left = scores - level - slope * times
    kept = np.clip(left[1:] @ left[:-1] / (left @ left or 1.0), 0, 0.99)
    freedom = max(1.0, float((count - 2) * (1 - kept) / (1 + kept)))
    with np.errstate(divide="ignore", invalid="ignore"):
        chances = special.stdtr(freedom, -sizes / np.sqrt(left @ left / freedom))
    offset, trend = np.where(chances < special.ndtr(-_CLEAR), sizes, 0.0)
    if max(offset, trend) > least:
        # A drift from zero leaves an offset too, and is the better name for both.
        yield Pattern(site, float(np.hypot(offset, trend)), is_trend=bool(trend > max(_CLEAR, offset / 4)))


def _spread(values: Array) -> float:
    return float(np.median(abs(values)) / special.ndtri(0.75))


def _line(times: Array, values: Array, reach: float) -> tuple[float, float, Array]:
    """Huber's level and slope, and the values as far from that line as they count."""
    level, slope, counted = float(np.median(values)), 0.0, values
    for _ in range(50):
        line = level + slope * times
        last, counted = counted, line + (values - line).clip(-reach, reach) if reach else values
        level, slope = float(counted.mean()), float(times @ counted / (times @ times))
        if abs(counted - last).max() <= 1e-3 * reach:
            break
    return level, slope, counted
