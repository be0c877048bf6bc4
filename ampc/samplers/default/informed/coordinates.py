"""Coordinates in which the model does not depend on a field's unknown mean, sd and length.

A *whole* row is laid out like a point. It has the scalars' normal scores, and for each field the scores that
its values would have under its typical settings. A *reduced* row has the scalars' scores, and then each
field's informed coordinates.
"""

from functools import cached_property

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.priors.field_map import FieldBlock
from ampc.priors.prior import Prior
from ampc.priors.reduction import Reduction

# Derivatives by a setting's score are differences over this much, which spans several steps of a length.
_DIFFERENCE = 0.25


@frozen(eq=False)
class Coordinates:
    prior: Prior

    @cached_property
    def _scalar_prior(self) -> Prior:
        return self.prior.without_points()

    @cached_property
    def _uncertain(self) -> list[FieldBlock]:
        return [block for block in self.prior.fields.values() if block.map.unknown.any()]

    def whole(self, point: Array) -> Array:
        scores = self.prior.space.to_scores(point)
        for block in self._uncertain:
            scores[block.values] = self._typical(block, scores[None], point[None, block.values])[0]
        return scores

    def whole_slopes(self, point: Array, slopes: Array) -> Array:
        """Rows of derivatives by a whole row, from those by the point's normal scores."""
        scores, slopes = self.prior.space.to_scores(point), np.array(slopes)
        for block in self._uncertain:
            unknowns = self._unknowns(block, scores[None])[0]
            slopes[:, block.values] = block.map.typical_slopes(unknowns, slopes[:, block.values])
            slopes[:, block.unknowns] = 0
        return slopes

    def own_slopes(self, point: Array, slopes: Array) -> Array:
        """The inverse of `whole_slopes`."""
        scores, slopes = self.prior.space.to_scores(point), np.array(slopes)
        for block in self._uncertain:
            unknowns = self._unknowns(block, scores[None])[0]
            slopes[:, block.unknowns] = slopes[:, block.values] @ self._by_settings(block, scores).T
            slopes[:, block.values] = block.map.own_slopes(unknowns, slopes[:, block.values])
        return slopes

    def whole_step(self, point: Array, step: Array) -> Array:
        """The change of the whole row, for a small step in the point's normal scores."""
        scores, change = self.prior.space.to_scores(point), np.array(step)
        for block in self._uncertain:
            ends = self._typical(block, np.array([scores, scores]), np.outer([0, 1], step[block.values]))
            change[block.values] = ends[1] - ends[0] + step[block.unknowns] @ self._by_settings(block, scores)
        return change

    def _by_settings(self, block: FieldBlock, scores: Array) -> Array:
        columns = range(len(scores))[block.unknowns]
        rows = np.tile(scores, (2, len(columns), 1))
        rows[:, range(len(columns)), columns] += [[_DIFFERENCE], [-_DIFFERENCE]]
        ahead, behind = (self._typical(block, each, each[:, block.values]) for each in rows)
        return (ahead - behind) / (2 * _DIFFERENCE)

    def _typical(self, block: FieldBlock, scores: Array, own: Array) -> Array:
        return block.map.typical_scores(self._unknowns(block, scores), own)

    def _unknowns(self, block: FieldBlock, scores: Array) -> Array:
        prior, scalars = self.prior, self._scalar_prior
        values = scalars.to_user(scalars.space.from_scores(scores[:, prior.scalars]))
        return values[:, np.searchsorted(prior.scalars, range(prior.size)[block.unknowns])]


def reduced(reduction: Reduction, rows: Array) -> Array:
    """The reduced rows of whole ones. It serves for rows of derivatives too."""
    prior = reduction.prior
    parts = [rows[:, prior.fields[name].values] @ each.basis.T for name, each in reduction.subspaces.items()]
    return np.column_stack([rows[:, prior.scalars], *parts])


def lifted(reduction: Reduction, rows: Array) -> Array:
    """The whole rows that reduced ones span, without fine scales."""
    prior, whole = reduction.prior, np.empty((len(rows), reduction.prior.size))
    whole[:, prior.scalars] = rows[:, : len(prior.scalars)]
    for name, subspace in reduction.subspaces.items():
        whole[:, prior.fields[name].values] = rows[:, reduction.columns[name]] @ subspace.basis
    return whole


def to_short(reduction: Reduction, rows: Array, seeds: Array) -> Array:
    """A reduction's short rows, from reduced ones."""
    count, space = len(reduction.prior.scalars), reduction.scalar_prior.space
    return np.column_stack([space.from_scores(rows[:, :count]), rows[:, count:], seeds])


def from_short(reduction: Reduction, rows: Array) -> Array:
    """Reduced rows, from short ones. Without a field, it takes points too."""
    count, space = len(reduction.prior.scalars), reduction.scalar_prior.space
    return np.c_[
        space.to_scores(rows[:, :count]), rows[:, count : count + sum(map(len, reduction.subspaces.values()))]
    ]
