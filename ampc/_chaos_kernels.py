"""Compiled loops over an expansion: its terms, its posterior, and Metropolis–Hastings on that.

Each calls the one before, so they share a file. Points are columns, so that the inner loops vectorise.
"""

from typing import NamedTuple

import numpy as np

from ampc._arrays import Array, Indices, Mask
from ampc._jit import kernel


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
    for i in range(len(densities)):
        density = target.constant + _log_likelihood(densities[i], target.knots, target.cubics)
        for coordinate, bounded in enumerate(target.bounded):
            if not bounded:
                density -= 0.5 * points[coordinate, i] ** 2
            elif abs(points[coordinate, i]) >= 1:
                density = -np.inf
        densities[i] = -np.inf if np.isnan(density) else density


@kernel
def walk(
    target: Target,
    pull: tuple[Array, Array, Array],
    steps: Array,
    margins: Array,
    densities: Array,
    path: Array,
) -> int:
    """Metropolis–Hastings from `path[0]`, shaped (chain, parameter), into its later rows. Counts the accepted.

    `pull` is a centre, a transposed whitening matrix and each move's share kept. For a random walk the last is empty.
    """
    centre, whitening, keeps = pull
    chains, size = path.shape[1:]
    values, terms = np.empty((target.links.size, chains)), np.empty((len(target.parents), chains))
    candidates, offsets = np.empty((size, chains)), np.empty((size, chains))
    proposed, before, after = np.empty(chains), np.zeros(chains), np.zeros(chains)
    if len(keeps):
        for i in range(chains):
            for j in range(size):
                offsets[j, i] = path[0, i, j] - centre[j]
        _fill_squares(np.dot(whitening, offsets), before)
    accepted = 0
    for step in range(len(margins)):
        for i in range(chains):
            move = step * chains + i
            keep = keeps[move] if len(keeps) else 1.0
            for j in range(size):
                offsets[j, i] = keep * (path[step, i, j] - centre[j]) + steps[move, j]
                candidates[j, i] = centre[j] + offsets[j, i]
        if len(keeps):
            _fill_squares(np.dot(whitening, offsets), after)
        fill_densities(candidates, target, values, terms, proposed)
        for i in range(chains):
            accept = proposed[i] + 0.5 * (after[i] - before[i]) > densities[i] - margins[step, i]
            if accept:
                densities[i], before[i] = proposed[i], after[i]
                accepted += 1
            for j in range(size):
                path[step + 1, i, j] = candidates[j, i] if accept else path[step, i, j]
    return accepted


@kernel
def _fill_squares(columns: Array, sums: Array) -> None:
    for i in range(len(sums)):
        sums[i] = 0.0
    for row in range(len(columns)):
        for i in range(len(sums)):
            sums[i] += columns[row, i] ** 2


@kernel
def _log_likelihood(squares: float, knots: Array, cubics: Array) -> float:
    if not len(knots):
        return -0.5 * squares
    if not squares < np.inf:
        return -np.inf
    place = max(np.log(squares), knots[0])
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[middle] <= place else (low, middle)
    beyond = place - knots[low]
    return ((cubics[0, low] * beyond + cubics[1, low]) * beyond + cubics[2, low]) * beyond + cubics[3, low]
