"""Which parameters, and which combinations of them, the data leave as the prior had them."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, special

from ampc._support.arrays import Array, Indices
from ampc._support.words import listed
from ampc.priors.prior import Prior

# A direction is flat if it keeps this share of its prior variance. A curved ridge keeps less than all.
_KEPT_VARIANCE = 0.6
# Separate modes also spread widely, but their CDF is at least this far from a normal one.
_MODES_GAP = 0.15
# A parameter whose CDF is this near its prior's has learnt nothing that would show in a plot.
_PRIOR_GAP = 0.07
# A parameter takes part in a combination if this share of its prior variance is flat, and this share is not.
_PART = 0.05
# A note spells out so many combinations, and the terms of each that are this share of its largest.
_MOST_NAMED, _MOST_TERMS, _FAINTEST = 3, 5, 0.15


def flat_directions(points: Array, prior: Prior) -> tuple[str, ...]:
    """Sentences on what the data do not inform, from rows of draws in the prior's standard coordinates."""
    scores, mixing = prior.space.to_scores(points), _mixing(prior)
    centred = scores - scores.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(scores))
    wide = variances > _KEPT_VARIANCE
    flat = axes[:, wide][:, _normal_gaps(centred @ axes[:, wide] / np.sqrt(variances[wide])) < _MODES_GAP]
    # Under a correlated prior a coordinate is no parameter, so each parameter gets a normal score of its own.
    own_scores, shares = scores @ mixing.T, ((mixing @ flat) ** 2).sum(axis=1)
    alone = shares > 1 - _PART
    uninformed = np.flatnonzero(alone & (_normal_gaps(own_scores) < _PRIOR_GAP))
    combined = np.flatnonzero(~alone & (shares > _PART))
    count = flat.shape[1] - int(alone.sum())

    notes = []
    if uninformed.size:
        notes.append(f"The data do not inform {_names(prior, uninformed)}: the posterior there is the prior.")
    if count > 0 and combined.size > 1:
        weights = np.linalg.solve(mixing.T, flat)[combined]
        named = [_spelled(prior, points, own_scores, combined, each) for each in _simplest(weights, count)]
        which = "the combination" if count == 1 else f"{count} combinations, such as"
        notes.append(
            f"The data do not separate {_names(prior, combined)}: only the prior constrains "
            f"{which} {listed(named)}."
        )
    return tuple(notes)


def _mixing(prior: Prior) -> Array:
    """The matrix from the coordinates' normal scores to the parameters' own."""
    steps = prior.space.from_scores(np.eye(prior.size))
    slopes = (prior.to_user(steps) - prior.to_user(-steps)).T
    slopes += np.diag(~slopes.any(axis=1))
    slopes /= abs(slopes).max(axis=1, keepdims=True)
    return slopes / np.linalg.norm(slopes, axis=1, keepdims=True)


def _simplest(weights: Array, count: int) -> Iterator[Array]:
    """Combinations that span the columns of `weights`, each with a parameter that the others lack."""
    span = np.linalg.svd(weights, full_matrices=False)[0][:, :count].T
    pivots = np.sort(linalg.qr(span, pivoting=True)[2][: len(span)])
    yield from np.linalg.solve(span[:, pivots], span)[:_MOST_NAMED]


def _spelled(prior: Prior, points: Array, own_scores: Array, columns: Indices, weights: Array) -> str:
    """A combination of the parameters' normal scores, in the user's units, such as log a - 2 log b."""
    largest = np.argsort(-abs(weights))[:_MOST_TERMS]
    kept = np.sort(largest[abs(weights[largest]) > _FAINTEST * abs(weights).max()])
    values, factors, labels = prior.to_user(points), [], []
    for column, weight in zip(columns[kept], weights[kept], strict=True):
        scale, logged = values[:, column], _is_logarithmic(prior, column)
        factors.append(weight * own_scores[:, column].std() / (np.log(scale) if logged else scale).std())
        labels.append("log " * logged + prior.names[column])
    terms = (
        f"{'+' if factor > 0 else '-'} " + f"{abs(factor):.2g} " * (abs(abs(factor) - 1) > 0.07) + label
        for factor, label in zip(np.divide(factors, factors[0]).tolist(), labels, strict=True)
    )
    return " ".join(terms).removeprefix("+ ")


def _is_logarithmic(prior: Prior, column: int) -> bool:
    """Whether a parameter's prior is more nearly symmetric on a logarithmic scale than on a plain one."""
    low, middle, high = prior.to_user(prior.space.from_scores(np.outer([-1, 0, 1], np.ones(prior.size))))[
        :, column
    ]
    return bool(low > 0 and abs(np.sqrt(low * high) - middle) < abs((low + high) / 2 - middle))


def _names(prior: Prior, columns: Indices) -> str:
    return listed([prior.names[column] for column in columns.tolist()])


def _normal_gaps(columns: Array) -> Array:
    """The largest gap between each column's distribution function and the standard normal one."""
    ranks = (np.arange(len(columns)) + 0.5) / len(columns)
    return abs(special.ndtr(np.sort(columns, axis=0)) - ranks[:, None]).max(axis=0)
