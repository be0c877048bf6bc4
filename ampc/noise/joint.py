"""Several data sets, each with its own noise."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.noise.densities.base import Density
from ampc.noise.densities.product import Product, consecutive
from ampc.noise.densities.squares import UnitSquares
from ampc.noise.likelihood import Likelihood


@frozen(eq=False)
class JointLikelihood(Likelihood):
    """Independent data sets, laid end to end."""

    parts: dict[str, Likelihood]

    @classmethod
    def of(cls, parts: Mapping[str, Likelihood]) -> Self:
        return cls(np.concatenate([part.data for part in parts.values()]), dict(parts))

    @property
    def level_names(self) -> tuple[str, ...]:
        return tuple(
            f"{name[:-1].replace('[', f'[{key}, ', 1)}]" if name.endswith("]") else f"{name}[{key}]"
            for key, part in self.parts.items()
            for name in part.level_names
        )

    @property
    def single_peaked(self) -> bool:
        return all(part.single_peaked for part in self.parts.values())

    def independent_scores(self, residual: Array) -> Array:
        return _any([(part.independent_scores(own), own) for part, own in self._each(residual)])

    def prior_levels(self, count: int, rng: np.random.Generator) -> Array:
        return np.hstack([part.prior_levels(count, rng) for part in self.parts.values()])

    def whiten(self, residuals: Array, fit: Array) -> Array:
        return _all([part.whiten(*own) for part, *own in self._each(residuals, fit)])

    def misfit(self, residual: Array) -> str | None:
        sentences = [
            f"In the data {key!r}: {sentence}"
            for key, (part, own) in zip(self.parts, self._each(residual), strict=True)
            if (sentence := part.misfit(own))
        ]
        return " ".join(sentences) or None

    def _density(self) -> Density:
        densities = tuple(part.density for part in self.parts.values())
        constants = [each.constant for each in densities if isinstance(each, UnitSquares)]
        if len(constants) == len(densities):
            return UnitSquares(sum(constants))
        return Product(densities, consecutive(part.size for part in self.parts.values()))

    def _residuals(self, outputs: Array) -> Array:
        return _all([part._residuals(own) for part, own in self._each(outputs)])

    def _outputs(self, residuals: Array) -> Array:
        return _all([part._outputs(own) for part, own in self._each(residuals)])

    def _tangents(self, output: Array, changes: Array) -> Array:
        return _all([part._tangents(*own) for part, *own in self._each(output, changes)])

    def _gradient(self, output: Array) -> Array:
        return _all([part._gradient(own) for part, own in self._each(output)])

    def _pointwise(self, outputs: Array, levels: Array) -> Array | None:
        return _all([part._pointwise(*own) for part, *own in self._each_with_levels(outputs, levels)])

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None:
        each = self._each_with_levels(outputs, levels)
        return _all([part._simulate(own, unknowns, rng) for part, own, unknowns in each])

    def _normal_scores(self, outputs: Array, levels: Array) -> Array:
        each = self._each_with_levels(outputs, levels)
        return _any([(part._normal_scores(own, unknowns), own) for part, own, unknowns in each])

    def _each_with_levels(self, outputs: Array, levels: Array) -> Iterator[Any]:
        columns = consecutive(len(part.level_names) for part in self.parts.values())
        return ((*pair, levels[:, own]) for pair, own in zip(self._each(outputs), columns, strict=True))

    def _each(self, *arrays: Array) -> Iterator[Any]:
        """Each part with its own observed entries of each array."""
        for part, own in zip(
            self.parts.values(), consecutive(each.size for each in self.parts.values()), strict=True
        ):
            yield part, *(array[..., own] for array in arrays)


def _all(pieces: list[Any]) -> Any:
    return None if any(piece is None for piece in pieces) else np.concatenate(pieces, axis=-1)


def _any(pieces: list[tuple[Array | None, Array]]) -> Array:
    """Each part's answer, or NaN in the shape of its own entries."""
    return np.concatenate([np.nan * own if answer is None else answer for answer, own in pieces], axis=-1)
