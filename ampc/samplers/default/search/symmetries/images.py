"""Where a mode's twins would lie: its images under the symmetries that models most often have."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array, Mask
from ampc.priors.prior import Prior

# An exact twin whose prior density is lower by this many nats holds under 0.3% of the mass.
UNLIKELY = 6.0
# No parameter of a twin lies further than this out in its prior, in sds.
FURTHEST = 4.0
# The normal score at which a parameter stands for the edge of its prior.
EDGE = 1.8
# An edge within this many of the posterior's sds is seen by refinement anyway.
COVERED = 2
# Terms that trade places have at most so many parameters each, and signs change together among so many.
LARGEST_TERM, MOST_PAIRED = 5, 6
# More like parameters than this are a field, and have too many pairs to try.
MOST_TERMS = 24

# Two changes in the outputs are alike if they differ by under this share of either.
ALIKE = 0.5

# Outputs come back if they miss by under this share of what the slope alone would have changed them by.
RETURNS = 0.35

Swap = tuple[tuple[int, int], ...]


def images(prior: Prior, point: Array, spreads: Array, most: int) -> Array:
    """The likeliest `most` swaps of terms, of a pair and of signs, and half as many again at edges.

    `spreads` are the posterior's sds about `point`, in normal scores.
    """
    values = prior.to_user(point)
    terms, pairs = _swaps(prior, values)
    kinds = [
        _plausible(prior, values, rows)
        for rows in (_swapped(values, terms), _swapped(values, pairs), _negated(prior, values))
    ]
    return np.concatenate(
        [*(kind[:most] for kind in kinds), _at_edges(prior, point, spreads)[: 3 * most // 2]]
    )


def combined(point: Array, moved: Array, changes: Array, most: int) -> Array:
    """Pairs of images, applied together, that move other parameters and yet change the outputs alike.

    If two changes together leave a model as it was, then each alone does to it what the other does.
    """
    sizes, masks = np.linalg.norm(changes, axis=1), abs(moved - point) > 1e-9
    unlike = cdist(changes, changes) / (np.minimum.outer(sizes, sizes) + 1)
    pairs = np.argwhere(np.triu((unlike < ALIKE) & ~(masks @ masks.T) & (np.minimum.outer(sizes, sizes) > 3)))
    first, second = pairs[np.argsort(unlike[*pairs.T])[:most]].T
    return np.where(masks[first], moved[first], moved[second])


def past_folds(offsets: Array, changes: Array, slopes: Array) -> Mask:
    """Which images move one parameter so far that the outputs have turned, and passed the data again.

    That is judged by a parabola through the peak. `changes` are the images' outputs less the peak's. They and
    its `slopes` are in units of the noise.
    """
    rises = offsets @ slopes
    bends = changes - rises
    shares = -(rises * bends).sum(axis=1) / ((bends**2).sum(axis=1) + 1e-300)  # of the offset
    returns = np.linalg.norm(rises + shares[:, None] * bends, axis=1) < RETURNS * np.linalg.norm(
        rises, axis=1
    )
    return returns & (shares > 0) & (shares < 1) & (np.count_nonzero(abs(offsets) > 1e-9, axis=1) == 1)


def _swaps(prior: Prior, values: Array) -> tuple[list[Swap], list[Swap]]:
    """Those of whole terms, such as two peaks or two arcs, and those of a pair, which the rest may follow."""
    fits = _inside(prior, np.tile(values, (prior.size, 1)).T)  # row j offers value j to every parameter
    named = dict.fromkeys(_by_name(prior.names))
    swaps = dict.fromkeys([*named, *_by_position(prior.size)])
    possible = [swap for swap in swaps if all(fits[i, j] and fits[j, i] for i, j in swap)]
    low, high = prior.to_user(prior.space.from_scores(np.outer([-1, 1], np.ones(prior.size))))
    unlike = (abs(low[:, None] - low) + abs(high[:, None] - high)) / np.add.outer(high - low, high - low)
    return (
        sorted(
            (swap for swap in possible if len(swap) > 1), key=lambda swap: (swap not in named, -len(swap))
        ),
        sorted((swap for swap in possible if len(swap) == 1), key=lambda swap: unlike[swap[0]]),
    )


def _swapped(values: Array, swaps: list[Swap]) -> Iterator[Array]:
    for swap in swaps:
        first, second = np.transpose(swap)
        image = values.copy()
        image[first], image[second] = values[second], values[first]
        yield image


def _by_name(names: Sequence[str]) -> Iterator[Swap]:
    """Pairs whose names differ in the same word or number, as R1 and C1 do from R2 and C2."""
    labels: dict[tuple[tuple[str, ...], ...], dict[str, int]] = defaultdict(dict)
    for index, name in enumerate(names):
        words = tuple(re.findall(r"\d+|[A-Z]?[a-z]+|[^\W\d_]", name))
        for place, word in enumerate(words):
            labels[words[:place], words[place + 1 :]][word] = index
    swaps: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for members in labels.values():
        for one, other in itertools.combinations(sorted(members) if len(members) <= MOST_TERMS else [], 2):
            swaps[one, other].append((min(members[one], members[other]), max(members[one], members[other])))
    return (tuple(sorted(pairs)) for pairs in swaps.values())


def _by_position(size: int) -> Iterator[Swap]:
    """Terms listed one after another, as a, k, b, m, or kind by kind, as a, b, k, m."""
    counts = range(size if size <= MOST_TERMS else 0, 1, -1)
    for length, terms in itertools.product(range(LARGEST_TERM, 0, -1), counts):
        for first in range(size - length * terms + 1 if length > 1 or terms == size else 0):
            block = first + np.arange(length * terms)
            for table in (block.reshape(terms, length), block.reshape(length, terms).T):
                for one, other in itertools.combinations(table.tolist(), 2):
                    yield tuple(zip(one, other, strict=True))


def _negated(prior: Prior, values: Array) -> Iterator[Array]:
    """A square hides one sign, and a product two."""
    signed = np.flatnonzero(_inside(prior, -values[None])[0])
    groups = [*signed[:, None], signed, *map(list, itertools.combinations(signed[:MOST_PAIRED], 2))]
    for group in groups:
        yield np.where(np.isin(np.arange(prior.size), group), -values, values)


def _at_edges(prior: Prior, point: Array, spreads: Array) -> Array:
    """Far enough out, a parameter often stops mattering, and a plateau there can hold much of the mass."""
    scores = prior.space.to_scores(point)
    ends = sorted(
        (abs(end - score) / spreads[axis], axis, end)
        for axis, score in enumerate(scores)
        for end in (-EDGE, EDGE)
        if end * (end - score) > EDGE / 2 and abs(end - score) > COVERED * spreads[axis]
    )
    rows = np.tile(scores, (len(ends), 1))
    for row, (_, axis, end) in zip(rows, ends, strict=True):
        row[axis] = end
    return prior.space.from_scores(rows)


def _inside(prior: Prior, rows: Array) -> Array:
    """Which entries are values that their priors can be expected to take."""
    return np.asarray(abs(prior.to_standard(rows)) < np.where(prior.space.bounded, 1, FURTHEST))


def _plausible(prior: Prior, values: Array, candidates: Iterator[Array]) -> Array:
    """Those that differ, and that the prior does not rule out, in standard coordinates."""
    rows = np.array([values, *dict.fromkeys(map(tuple, candidates))])
    points = prior.to_standard(rows)
    kept = prior.space.contains(points) & (points != points[0]).any(axis=1)
    logs = _log_density(prior, points[np.r_[0, np.flatnonzero(kept)]])
    return points[kept][logs[1:] > logs[0] - UNLIKELY]


def _log_density(prior: Prior, points: Array) -> Array:
    """The prior's, in the user's units, which is what a swap or a change of sign keeps the volume in."""
    above, below = (prior.to_user(prior.space.clip(points + step)) for step in (1e-5, -1e-5))
    return prior.space.log_density(points) - np.log(abs(above - below) + 1e-300).sum(axis=1)
