"""Compiled loops over an expansion: its terms, its posterior, and Metropolis–Hastings on that.

Each calls the one before, so they share a file. Points are columns, so that the inner loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from ampc._support.arrays import Array, Indices, Mask
from ampc._support.jit import kernel


@kernel
def fill_terms(
    points: Array, links: Array, parents: Indices, factors: Indices, values: Array, terms: Array
) -> None:
    """Fill `values` with each coordinate's polynomials, a row a degree, and `terms` with their products."""
    size, width = links.shape
    count = points.shape[1]
    for coordinate in range(size):
        first = coordinate * width
        for i in range(count):
            values[first, i] = 1.0
        for degree in range(1, width):
            row, before = first + degree, first + max(degree - 2, 0)
            link, inverse = links[coordinate, degree - 1], 1 / links[coordinate, degree]
            for i in range(count):
                values[row, i] = (
                    points[coordinate, i] * values[row - 1, i] - link * values[before, i]
                ) * inverse
    for i in range(count):
        terms[0, i] = 1.0
    for term in range(1, len(terms)):
        parent, factor = parents[term], factors[term]
        for i in range(count):
            terms[term, i] = terms[parent, i] * values[factor, i]


class Target(NamedTuple):
    """A posterior whose likelihood depends only on S, the sum of squares of `root @ terms`.

    Without `knots` its log is -S/2. With them it is a cubic spline in log S, as for an unknown noise level.
    """

    links: Array
    parents: Indices
    factors: Indices
    root: Array
    knots: Array
    cubics: Array
    bounded: Mask
    constant: float


@kernel
def fill_densities(points: Array, target: Target, values: Array, terms: Array, densities: Array) -> None:
    fill_terms(points, target.links, target.parents, target.factors, values, terms)
    _fill_squares(np.dot(target.root, terms), densities)
    _to_log_likelihoods(densities, target.knots, target.cubics)
    count, constant = len(densities), target.constant
    for coordinate, bounded in enumerate(target.bounded):
        for i in range(count):
            square = points[coordinate, i] * points[coordinate, i]
            densities[i] -= (np.inf if square >= 1 else 0.0) if bounded else 0.5 * square
    for i in range(count):
        densities[i] = densities[i] + constant if densities[i] < np.inf else -np.inf


@kernel
def walk(
    target: Target,
    pull: tuple[Array, Array, float, Array],
    steps: Array,
    margins: Array,
    densities: Array,
    path: Array,
) -> int:
    """Metropolis–Hastings from `path[0]`, shaped (chain, parameter), into its later rows.

    Returns the number of moves accepted. `pull` is a centre, a transposed whitening matrix, the degrees of
    freedom and the share that each move keeps, which is empty for a random walk.
    """
    centre, whitening, freedom, keeps = pull
    chains, size = path.shape[1:]
    values, terms = np.empty((target.links.size, chains)), np.empty((len(target.parents), chains))
    points, candidates, offsets = path[0].T.copy(), np.empty((size, chains)), np.empty((size, chains))
    proposed, before, after = np.empty(chains), np.ones(chains), np.ones(chains)
    if len(keeps):
        for j in range(size):
            for i in range(chains):
                offsets[j, i] = points[j, i] - centre[j]
        _fill_stretches(np.dot(whitening, offsets), freedom, before)
    accepted = 0
    for step in range(len(margins)):
        first = step * chains
        if len(keeps):
            for j in range(size):
                for i in range(chains):
                    kept = keeps[first + i] * (points[j, i] - centre[j])
                    offsets[j, i] = kept + before[i] * steps[first + i, j]
                    candidates[j, i] = centre[j] + offsets[j, i]
            _fill_stretches(np.dot(whitening, offsets), freedom, after)
        else:
            for j in range(size):
                for i in range(chains):
                    candidates[j, i] = points[j, i] + steps[first + i, j]
        fill_densities(candidates, target, values, terms, proposed)
        for i in range(chains):
            log_ratio = (freedom + size) * np.log(after[i] / before[i]) if len(keeps) else 0.0
            if proposed[i] + log_ratio > densities[i] - margins[step, i]:
                densities[i], before[i] = proposed[i], after[i]
                accepted += 1
                for j in range(size):
                    points[j, i] = candidates[j, i]
            for j in range(size):
                path[step + 1, i, j] = points[j, i]
    return accepted


@kernel
def _fill_squares(columns: Array, sums: Array) -> None:
    for i in range(len(sums)):
        sums[i] = 0.0
    for row in range(len(columns)):
        for i in range(len(sums)):
            sums[i] += columns[row, i] * columns[row, i]


@kernel
def _fill_stretches(whitened: Array, freedom: float, stretches: Array) -> None:
    _fill_squares(whitened, stretches)
    for i in range(len(stretches)):
        stretches[i] = np.sqrt(freedom + stretches[i])


@kernel
def _to_log_likelihoods(sums: Array, knots: Array, cubics: Array) -> None:
    for i in range(len(sums)):
        if not len(knots) or not sums[i] < np.inf:
            sums[i] *= -0.5
            continue
        place = max(np.log(sums[i]), knots[0])
        low, high = 0, len(knots) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if knots[middle] <= place else (low, middle)
        sums[i] = 0.0
        for power in range(4):
            sums[i] = sums[i] * (place - knots[low]) + cubics[power, low]
