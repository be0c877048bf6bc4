"""Orthonormal polynomials of bounded total degree: the paper's Φ."""

import math
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, Indices
from ampc._support.frame import Frame
from ampc.priors.space import Space
from ampc.surrogates.chaos.kernels import fill_terms

# The paper's largest expansion has 11,440 terms, and its fit already needs 3 GB.
MOST_TERMS = 12_000


def term_count(size: int, order: int) -> int:
    """The paper's M, refused where no fit could hold it."""
    terms = math.comb(size + order, size)
    if terms > MOST_TERMS:
        fitting = next(n for n in range(order + 1) if math.comb(size + n + 1, size) > MOST_TERMS)
        raise ValueError(
            f"order={order} in {size} parameters has {terms:,} terms, which need {2 * terms:,} runs and "
            f"a matrix of {16 * terms**2 // 10**9:,} GB. The limit is {MOST_TERMS:,} terms: use an order of "
            f"at most {fitting}, or the default sampler and surrogate"
        )
    return terms


class Terms(NamedTuple):
    """The terms by rising degree, so that a lower order's terms come first.

    Each is an earlier term (its parent) times one polynomial of a coordinate that the parent lacks
    (its factor, numbered coordinate · (order + 1) + degree), and so costs one multiplication.
    """

    degrees: Indices  # (term, coordinate): the paper's multi-indices
    parents: Indices
    factors: Indices


@lru_cache(maxsize=32)
def total_degree(size: int, order: int) -> Terms:
    count = term_count(size, order)
    terms = Terms(np.zeros((count, size), np.intp), np.zeros(count, np.intp), np.zeros(count, np.intp))
    numbers: dict[tuple[int, ...], int] = {(): 0}
    for total in range(1, order + 1):
        for product in combinations_with_replacement(range(size), total):
            term = numbers[product] = len(numbers)
            coordinate, degree = product[-1], product.count(product[-1])
            parent = numbers[product[:-degree]]
            terms.parents[term], terms.factors[term] = parent, coordinate * (order + 1) + degree
            terms.degrees[term] = terms.degrees[parent]
            terms.degrees[term, coordinate] = degree
    return terms


@frozen(eq=False)
class Basis:
    """Legendre polynomials of the bounded coordinates times Hermite polynomials of the others.

    They are orthonormal under `space`, in the coordinates of `frame` if there is one.
    """

    order: int
    space: Space
    frame: Frame | None = None

    @classmethod
    def of_box(cls, order: int, points: Array) -> Self:
        """Legendre polynomials on the smallest box around the points."""
        low, high = points.min(axis=0), points.max(axis=0)
        frame = Frame((low + high) / 2, np.eye(len(low)), np.where(high > low, (high - low) / 2, 1.0))
        return cls(order, Space(np.ones(len(low))), frame)

    @property
    def terms(self) -> Terms:
        return total_degree(self.space.size, self.order)

    @cached_property
    def links(self) -> Array:
        """For each coordinate, the b of the recurrence b[n + 1]·p[n + 1] = x·p[n] - b[n]·p[n - 1]."""
        degree = np.arange(self.order + 1.0)
        legendre = degree / np.sqrt(abs(4 * degree**2 - 1))
        return np.where(self.space.bounded[:, None], legendre, np.sqrt(degree))

    def __call__(self, points: Array) -> Array:
        """The design matrix, shaped (point, term)."""
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.space.size:
            raise ValueError(f"points must be shaped (point, {self.space.size}), not {points.shape}")
        local = points if self.frame is None else self.frame.whiten(points)
        _, parents, factors = self.terms
        values, terms = np.empty((self.links.size, len(points))), np.empty((len(parents), len(points)))
        fill_terms(np.array(local.T, order="C"), self.links, parents, factors, values, terms)
        return terms.T
