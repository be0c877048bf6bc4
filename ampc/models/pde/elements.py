"""Bilinear elements for −∇·(κ∇u) = f on the unit square, with u = 0 on its edge.

The unknowns are the inner nodes, y fastest. Fields are given at the 2 × 2 Gauss points of every cell,
as arrays indexed (x, y).
"""

from collections.abc import Iterator

import numpy as np

from ampc._support.arrays import Array
from ampc._support.jit import kernel

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
COLUMNS_AT_ONCE = 4  # the factorisation reads and writes a column once for this many updates


def gauss_points(cells: int) -> Array:
    return (np.arange(cells)[:, None] + GAUSS).ravel() / cells


def load_vector(source: Array) -> Array:
    cells = len(source) // 2
    basis = hats(cells, gauss_points(cells)).T.copy()
    return (basis @ source @ basis.T).ravel() / (2 * cells) ** 2


def hats(cells: int, line: Array) -> Array:
    """The inner nodes' basis functions along one axis, shaped (point, node)."""
    return np.maximum(0, 1 - abs(cells * line[:, None] - np.arange(1, cells)))


def sensitivities(permeability: Array, load: Array, sensors: Array) -> Iterator[Array]:
    """For each sensor, the derivative of u there by κ at every Gauss point.

    It is −∇λ·∇u times the point's weight, where the adjoint λ has a unit source at the sensor.
    """
    from scipy.linalg import cho_solve_banded, cholesky_banded

    cells = len(permeability) // 2
    factor = cholesky_banded(assemble(permeability)[:, : cells + 1].T, lower=True), True

    def gradient(load: Array) -> Array:
        nodes = np.zeros((cells + 1, cells + 1))
        nodes[1:-1, 1:-1] = cho_solve_banded(factor, load, check_finite=False).reshape(cells - 1, -1)
        return np.array([_slopes(nodes), _slopes(nodes.T).T])

    flow = gradient(load) / (2 * cells) ** 2
    for along_x, along_y in zip(hats(cells, sensors[:, 0]), hats(cells, sensors[:, 1]), strict=True):
        yield -(gradient(np.outer(along_x, along_y).ravel()) * flow).sum(axis=0)


def _slopes(nodes: Array) -> Array:
    """∂/∂x at the Gauss points."""
    cells = len(nodes) - 1
    edges = cells * np.diff(nodes, axis=0)[:, :, None]
    return (edges[:, :-1] * (1 - GAUSS) + edges[:, 1:] * GAUSS).reshape(cells, -1).repeat(2, axis=0)


@kernel
def assemble(permeability: Array) -> Array:
    """The stiffness matrix, whose entry (n + k, n) is `bands[n, k]`, with zeros to spare on the right."""
    cells = len(permeability) // 2
    inner = cells - 1
    bands = np.zeros((inner * inner, cells + COLUMNS_AT_ONCE))
    for i in range(cells):
        for j in range(cells):
            # Integrals of κ times products of the 1-D hats, across x for ∂/∂x and across y for ∂/∂y.
            south = north = across_x = west = east = across_y = 0.0
            for p in range(2):
                for q in range(2):
                    kappa, s, t = permeability[2 * i + p, 2 * j + q] / 4, GAUSS[p], GAUSS[q]
                    south += kappa * (1 - t) * (1 - t)
                    north += kappa * t * t
                    across_x += kappa * t * (1 - t)
                    west += kappa * (1 - s) * (1 - s)
                    east += kappa * s * s
                    across_y += kappa * s * (1 - s)
            has_west, has_east, has_south, has_north = i > 0, i < inner, j > 0, j < inner
            south_west = (i - 1) * inner + j - 1
            north_west, south_east = south_west + 1, south_west + inner
            if has_south and has_west:
                bands[south_west, 0] += south + west
                bands[south_west, 1] += has_north * (across_x - west)
                bands[south_west, inner] += has_east * (across_y - south)
                bands[south_west, inner + 1] -= has_north * has_east * (across_x + across_y)
            if has_north and has_west:
                bands[north_west, 0] += north + west
                bands[north_west, inner - 1] -= has_south * has_east * (across_x + across_y)
                bands[north_west, inner] += has_east * (across_y - north)
            if has_south and has_east:
                bands[south_east, 0] += south + east
                bands[south_east, 1] += has_north * (across_x - east)
            if has_north and has_east:
                bands[south_east + 1, 0] += north + east
    return bands


@kernel
def solve_banded(bands: Array, load: Array) -> Array:
    """Solve by LDLᵀ, overwriting `bands` with LD. It calls no BLAS, so threads cannot slow it."""
    size, width = len(bands), bands.shape[1] - COLUMNS_AT_ONCE
    inverse, solution = np.empty(size), np.zeros(size + width)
    for n in range(size):
        solution[n] += load[n]
        back, reach = 1, min(n, width)
        while back + 3 <= reach:
            m = n - back
            a, b = bands[m, back] * inverse[m], bands[m - 1, back + 1] * inverse[m - 1]
            c, d = bands[m - 2, back + 2] * inverse[m - 2], bands[m - 3, back + 3] * inverse[m - 3]
            for k in range(width + 1 - back):
                # Unsigned indices spare the test for negative ones, which would stop vectorisation.
                bands[n, k] -= (
                    a * bands[m, np.uintp(back + k)]
                    + b * bands[m - 1, np.uintp(back + 1 + k)]
                    + c * bands[m - 2, np.uintp(back + 2 + k)]
                    + d * bands[m - 3, np.uintp(back + 3 + k)]
                )
            back += 4
        for rest in range(back, reach + 1):
            a = bands[n - rest, rest] * inverse[n - rest]
            for k in range(width + 1 - rest):
                bands[n, k] -= a * bands[n - rest, np.uintp(rest + k)]
        inverse[n] = 1 / bands[n, 0]
        scaled = solution[n] * inverse[n]
        for k in range(1, width + 1):
            solution[np.uintp(n + k)] -= bands[n, k] * scaled
    for n in range(size - 1, -1, -1):
        total = solution[n]
        for k in range(1, width + 1):
            total -= bands[n, k] * solution[np.uintp(n + k)]
        solution[n] = total * inverse[n]
    return solution[:size]


@kernel
def interpolate(solution: Array, cells: int, points: Array) -> Array:
    values = np.zeros(len(points))
    for index in range(len(points)):
        x, y = cells * points[index, 0], cells * points[index, 1]
        for i in range(max(int(x), 1), min(int(x) + 2, cells)):
            for j in range(max(int(y), 1), min(int(y) + 2, cells)):
                values[index] += (1 - abs(x - i)) * (1 - abs(y - j)) * solution[(i - 1) * (cells - 1) + j - 1]
    return values
