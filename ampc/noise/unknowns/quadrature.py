"""The integral over a noise's unknowns, for many rows of residuals at once.

It is adaptive quadrature (Naylor and Smith, 1982) in the unknowns' normal scores: Newton's method finds
each row's peak, and a fixed rule is then moved and stretched to fit it.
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

# The rule's nodes follow Student's t with this many degrees of freedom, so that they reach skewed tails.
FREEDOM = 5
_MOST_STEPS = 25
# Multiples of Newton's step. It falls short on the exponential wall below a noise level.
_STRIDES = np.array([1.0, 3.0, 0.3, 0.05])
# A peak is found once a step would gain less than this, and changes no curvature by more than a third.
_GAIN, _STEADY = 0.01, 1 / 3
# One step widens the stencil at most three times, and moves at most this many scores.
_FLATTEST, _LONGEST_STEP = 1 / 9, 3.0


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
def rule(size: int, count: int | None = None) -> tuple[Array, Array]:
    """Nodes and log weights for an integrand near the standard normal density, which they get exactly."""
    count = count or min(16 << size, 512)
    # Sobol's points, each in the middle of its cell.
    shares = stats.qmc.Sobol(size, scramble=False).random(count) + 0.5 / count
    nodes = special.stdtrit(FREEDOM, shares)
    log_weights = -log_proposal(nodes)
    return nodes, log_weights - np.log(np.exp(log_weights + log_normal(nodes)).sum())


def log_proposal(nodes: Array) -> Array:
    """The density that the rule's nodes follow, up to a constant."""
    return -(FREEDOM + 1) / 2 * np.log1p(nodes**2 / FREEDOM).sum(axis=-1)


def scanned(integrand: Integrand, rows: int, size: int) -> Array:
    """The best of a coarse design over the priors, for each row."""
    nodes = 2 * rule(size, 16 if size < 3 else 64)[0]
    return nodes[integrand(np.arange(rows), nodes[None]).argmax(axis=1)]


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
        pulls, roots[rows] = (slopes[..., None] * stretch).sum(axis=1), _within_prior(roots[rows] @ stretch)
        steps, gains = (roots[rows] * pulls[:, None]).sum(axis=-1), (pulls**2).sum(axis=1) / 2
        steps /= np.maximum(1, np.linalg.norm(steps, axis=1, keepdims=True) / _LONGEST_STEP)
        widened = abs(np.log(abs(np.linalg.det(roots[rows]) / np.linalg.det(here.roots)))) > _STEADY / 2
        if (far := gains > _GAIN).any():
            trials = modes[rows[far], None] + _STRIDES[:, None] * steps[far, None]
            tried = integrand(rows[far], trials)
            better = tried.max(axis=1) > heights[rows[far]]
            modes[rows[far][better]] = trials[better, tried[better].argmax(axis=1)]
            heights[rows[far]] = np.maximum(tried.max(axis=1), heights[rows[far]])
            far[far] = better
        rows = rows[(far | widened) & np.isfinite(heights[rows])]
        if not len(rows):
            break
    return Peaks(heights + np.linalg.slogdet(roots)[1] - log_normal(np.zeros(size)), modes, modes, roots)


def refined(integrand: Integrand, peaks: Peaks) -> Peaks:
    """The integral by the rule, once that has been fitted to the integrand's mean and covariance."""
    rows, size = np.arange(len(peaks.logs)), peaks.modes.shape[1]
    standard, log_weights = rule(size)
    for _ in range(2 if size == 1 else 3):
        nodes = peaks.nodes(standard)
        terms = np.maximum(integrand(rows, nodes) + log_weights, -1e300)
        tops = terms.max(axis=1)
        shares = np.exp(terms - tops[:, None])
        totals = shares.sum(axis=1)
        shares /= totals[:, None]
        logs = np.where(tops > -1e300, tops + np.log(totals) + np.linalg.slogdet(peaks.roots)[1], peaks.logs)
        mean = (shares[..., None] * standard).sum(axis=1)
        gaps = standard - mean[:, None]
        # Where one node takes nearly all the weight, the last shape is all that is known.
        covariance = np.einsum("rn,rni,rnj->rij", shares, gaps, gaps)
        covariance += (shares**2).sum(axis=1)[:, None, None] * np.eye(size)
        centres = peaks.nodes(mean[:, None])[:, 0]
        peaks = Peaks(logs, peaks.modes, centres, _triangular(peaks.roots @ np.linalg.cholesky(covariance)))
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
    axes, spreads, _ = np.linalg.svd(roots)
    return _triangular(axes * spreads.clip(1e-9, 1.5)[:, None])


def _triangular(roots: Array) -> Array:
    """The one root that is lower triangular, so that like rows get like nodes."""
    lower = np.asarray(np.linalg.qr(roots.swapaxes(1, 2), mode="r")).swapaxes(1, 2)
    return lower * np.sign(lower.diagonal(axis1=1, axis2=2))[:, None]
