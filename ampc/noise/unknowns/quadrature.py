"""The integral over a noise's unknowns, for many rows of residuals at once. Every noise uses this one.

It is adaptive quadrature (Naylor and Smith, 1982) in the unknowns' normal scores: Newton's method finds
each row's peak, and a fixed rule is then moved and stretched to fit it. Unknowns often trade off along a
curved ridge, so the rule also bends: along the narrowest unknown, it follows the crest.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations

import numpy as np
from attrs import frozen
from scipy import special, stats

from ampc._support.arrays import Array, Indices
from ampc.priors.space import log_normal

# The log integrand of the given rows, at scores shaped (row, node, unknown).
Integrand = Callable[[Indices, Array], Array]
Rule = tuple[Array, Array, Array]

# The rule's nodes follow Student's t with this many degrees of freedom, so that they reach skewed tails.
# One unknown has nodes to spare for longer tails, with which the rule is good to five digits.
_FREEDOM, _FREEDOM_OF_ONE = 5, 1.5
_MOST_STEPS = 25
# Multiples of Newton's step. It falls short on the wall below a noise level, and overshoots toward that.
_STRIDES = np.array([1.0, 3.0, 15.0, 0.3, 0.05, 0.005])
# They are tried only if the step's gain is off by this share of what was foreseen.
_FORESEEN = 0.1
# A peak is found once a step would gain less than this, and changes no curvature by more than a third.
_GAIN, _STEADY = 0.01, 1 / 3
# One step widens the stencil at most three times, and moves this many scores or doubles the score.
_FLATTEST, _LONGEST_STEP = 1 / 9, 3.0
# Newton's steps toward the crest, and the nodes across it.
_CREST_STEPS, _ACROSS = 5, 8


@frozen(eq=False)
class Peaks:
    """For each row: the log integral, the integrand's mode, and a centre and a root of its covariance."""

    logs: Array
    modes: Array
    centres: Array
    roots: Array

    def nodes(self, standard: Array) -> Array:
        """Standard nodes, shared or for each row, moved onto each peak."""
        return self.centres[:, None] + (standard[..., None, :] * self.roots[:, None]).sum(axis=-1)


@cache
def even_shares(size: int, count: int) -> Array:
    """Sobol's points, each in the middle of its cell."""
    if size < 2:
        return (np.arange(count)[:, None] + 0.5) / count if size else np.empty((1, 0))
    return stats.qmc.Sobol(size, scramble=False).random(count) + 0.5 / count


def rule(size: int, count: int, shifts: Array | None = None) -> Rule:
    """Standard nodes along the ridge, (along, size - 1), and across it, (along, across), with log weights."""
    along, across = even_shares(size - 1, count), even_shares(1, _ACROSS if size > 1 else count).T
    # Each place along the ridge has its own offset within the cells across it.
    across = across + ((np.arange(len(along))[:, None] * 0.618034 + 0.5) % 1 - 0.5) / across.size
    if shifts is not None:
        along, across = (along + shifts[..., :-1]) % 1, (across + shifts[..., -1:]) % 1
    freedom = _FREEDOM if size > 1 else _FREEDOM_OF_ONE
    along, across = (special.stdtrit(freedom, each.clip(1e-9, 1 - 1e-9)) for each in (along, across))
    logs = np.log1p(along**2 / freedom).sum(axis=-1, keepdims=True) + np.log1p(across**2 / freedom)
    return along, across, (freedom + 1) / 2 * logs


@cache
def _fixed_rule(size: int, count: int) -> Rule:
    """With weights for which the standard normal density sums to 1."""
    along, across, logs = rule(size, count or (min(8 << size, 256) if size > 1 else 64))
    return (
        along,
        across,
        logs - special.logsumexp(logs + log_normal(along)[:, None] + log_normal(across[..., None])),
    )


def weighed(integrand: Integrand, peaks: Peaks, rule: Rule) -> tuple[Array, Array]:
    """A rule's nodes on each row's peak, shaped (row, node, unknown), and their log terms."""
    (count, size), rows = peaks.modes.shape, np.arange(len(peaks.logs))
    along, across, log_weights = rule
    places = peaks.nodes(np.concatenate([along, np.zeros((*along.shape[:-1], 1))], axis=-1))
    axis, widths = peaks.roots[:, None, :, -1], np.ones(places.shape[:2])
    moving = rows
    for _ in range(_CREST_STEPS if size > 1 else 0):
        step = axis[moving] * widths[moving, :, None]
        trials = places[moving, None] + np.array([-1, 0, 1])[:, None, None] * step[:, None]
        values = integrand(moving, trials.reshape(len(moving), -1, size)).reshape(len(moving), 3, -1)
        behind, here, ahead = np.where(
            np.isfinite(values.sum(axis=1, keepdims=True)), values, np.array([[-0.5], [0], [-0.5]])
        ).swapaxes(0, 1)
        curvatures = np.maximum(2 * here - ahead - behind, _FLATTEST)
        moves = (ahead - behind) / 2 / curvatures
        places[moving] += step * moves.clip(-8, 8)[..., None]
        widest = 1.5 / np.linalg.norm(axis[moving], axis=-1)
        widths[moving] = np.minimum(widths[moving] / np.sqrt(curvatures.clip(max=9)), widest)
        if not len(moving := moving[(abs(moves) * np.sqrt(curvatures) > 1).any(axis=1)]):
            break
    nodes = (places[:, :, None] + (widths[..., None] * across)[..., None] * axis[:, None]).reshape(
        count, -1, size
    )
    log_weights = log_weights + np.log(widths)[..., None]
    return nodes, np.maximum(integrand(rows, nodes) + log_weights.reshape(count, -1), -1e300)


def coarse_design(size: int) -> Array:
    """Scores that cover the priors, and reach well into their tails."""
    return 2 * special.stdtrit(_FREEDOM, even_shares(size, 16 if size < 3 else 64))


def found(integrand: Integrand, rows: int, design: Array, observations: float) -> Peaks:
    """Each row's peak, sought from the best of these scores."""
    starts = design[integrand(np.arange(rows), design[None]).argmax(axis=1)]
    return laplace(
        integrand, starts, np.tile(np.eye(design.shape[1]) / np.sqrt(observations + 1), (rows, 1, 1))
    )


def laplace(integrand: Integrand, starts: Array, roots: Array) -> Peaks:
    """Newton's method, on differences over about one sd, which are robust where the integrand is rough."""
    modes, roots, size = starts.copy(), roots.copy(), starts.shape[1]
    heights, rows = np.full(len(starts), -np.inf), np.arange(len(starts))
    for _ in range(_MOST_STEPS):
        here = Peaks(heights[rows], modes[rows], modes[rows], roots[rows])
        values = integrand(rows, here.nodes(stencil(size)))
        heights[rows], smooth = values[:, 0], np.isfinite(values.sum(axis=1))
        slopes, hessians = differences(np.where(smooth[:, None], values, 0.0), size)
        curvatures, axes = np.linalg.eigh(-hessians)
        # Beside an impossible value, all that can be done is to look closer.
        curvatures = np.where(smooth[:, None], np.maximum(abs(curvatures), _FLATTEST), 4.0)
        stretch = axes / np.sqrt(curvatures)[:, None]
        pulls, stretched = (slopes[..., None] * stretch).sum(axis=1), here.roots @ stretch
        steps, gains = (stretched * pulls[:, None]).sum(axis=-1), (pulls**2).sum(axis=1) / 2
        roots[rows] = _within_prior(stretched)
        longest = np.maximum(_LONGEST_STEP, np.linalg.norm(here.modes, axis=1))
        steps /= np.maximum(1, np.linalg.norm(steps, axis=1) / longest)[:, None]
        widened = abs(np.log(abs(np.linalg.det(roots[rows]) / np.linalg.det(here.roots)))) > _STEADY / 2
        far = gains > _GAIN
        modes[rows[~far]] += steps[~far]
        heights[rows[~far]] += gains[~far]
        if far.any():
            trials = modes[rows[far], None] + _STRIDES[:, None] * steps[far, None]
            tried = np.full(trials.shape[:2], -np.inf)
            tried[:, :1] = integrand(rows[far], trials[:, :1])
            surprises = abs(tried[:, 0] - heights[rows[far]] - gains[far])
            if (unsure := ~(surprises < _FORESEEN * gains[far])).any():
                tried[unsure, 1:] = integrand(rows[far][unsure], trials[unsure, 1:])
            better = tried.max(axis=1) > heights[rows[far]]
            modes[rows[far][better]] = trials[better, tried[better].argmax(axis=1)]
            heights[rows[far]] = np.maximum(tried.max(axis=1), heights[rows[far]])
            far[far] = better & ~((surprises < _GAIN) & (gains[far] < 1))
        rows = rows[(far | widened) & np.isfinite(heights[rows])]
        if not len(rows):
            break
    return Peaks(heights + np.linalg.slogdet(roots)[1] - log_normal(np.zeros(size)), modes, modes, roots)


def summed(integrand: Integrand, peaks: Peaks, count: int = 0) -> tuple[Array, Array, Array]:
    """Each row's log integral by the rule on its peak, the nodes, and their shares of the integral."""
    nodes, terms = weighed(integrand, peaks, _fixed_rule(peaks.modes.shape[1], count))
    tops = terms.max(axis=1)
    shares = np.exp(terms - tops[:, None])
    totals = shares.sum(axis=1)
    logs = tops + np.log(totals) + np.linalg.slogdet(peaks.roots)[1]
    return np.where(tops > -1e300, logs, peaks.logs), nodes, shares / totals[:, None]


def refined(integrand: Integrand, peaks: Peaks, rounds: int = 1) -> Peaks:
    """The integral by the rule, once that has been fitted to the integrand's mean and covariance."""
    for _ in range(rounds):
        logs, nodes, shares = summed(integrand, peaks)
        centres = (shares[..., None] * nodes).sum(axis=1)
        # Where one node takes nearly all the weight, the last shape is all that is known.
        last = np.sqrt((shares**2).sum(axis=1))[:, None, None] * peaks.roots
        gaps = (np.sqrt(shares)[..., None] * (nodes - centres[:, None])).swapaxes(1, 2)
        roots = _triangular(np.concatenate([gaps, last], axis=2))
        peaks = Peaks(logs, peaks.modes, centres, roots)
    return peaks


def differences(values: Array, size: int) -> tuple[Array, Array]:
    """Gradients and Hessians, from rows of values on the stencil."""
    changes = values[:, 1:] - values[:, :1]
    ahead, behind = np.split(changes, 2, axis=1)
    bends, (first, second) = ahead + behind, np.triu_indices(size, 1)
    hessians = bends[:, :size, None] * np.eye(size)
    mixed = bends[:, size:] - (bends[:, first] + bends[:, second]) / 2
    hessians[:, first, second] = hessians[:, second, first] = mixed
    return (ahead - behind)[:, :size] / 2, hessians


@cache
def stencil(size: int) -> Array:
    """The origin, and a unit step each way along each axis and between each pair of them."""
    axes = np.eye(size)
    moves = np.array([*axes, *((first + second) / np.sqrt(2) for first, second in combinations(axes, 2))])
    return np.r_[np.zeros((1, size)), moves, -moves]


def _within_prior(roots: Array) -> Array:
    if roots.shape[1] == 1:
        return abs(roots).clip(1e-9, 1.5)
    axes, spreads, _ = np.linalg.svd(roots)
    return _triangular(axes * spreads.clip(1e-9, 1.5)[:, None])


def _triangular(roots: Array) -> Array:
    """The one square root of the same covariance whose last column moves the narrowest unknown alone."""
    if roots.shape[1] == 1:
        return np.linalg.norm(roots, axis=2, keepdims=True)
    order = np.argsort(-np.linalg.norm(roots, axis=2), axis=1, kind="stable")[..., None]
    lower = np.asarray(np.linalg.qr(np.take_along_axis(roots, order, 1).swapaxes(1, 2), mode="r")).swapaxes(
        1, 2
    )
    lower = lower * np.sign(lower.diagonal(axis1=1, axis2=2))[:, None]
    return np.take_along_axis(lower, np.argsort(order, axis=1), 1)
