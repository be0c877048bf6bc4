"""Several data sets, each with its own noise."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.noise.densities.product import Product, consecutive
from ampc.noise.densities.squares import UnitSquares
from ampc.noise.likelihood import Likelihood


@frozen(eq=False)
class JointLikelihood(Likelihood):
    """Independent data sets, laid end to end."""

    parts: dict[str, Likelihood]

    @classmethod
    def of(cls, parts: Mapping[str, Likelihood]) -> Self:
        data = np.concatenate([part.data for part in parts.values()])
        densities = tuple(part.density for part in parts.values())
        constants = [each.constant for each in densities if isinstance(each, UnitSquares)]
        if len(constants) == len(parts):
            return cls(data, UnitSquares(sum(constants)), dict(parts))
        return cls(data, Product(densities, consecutive(part.size for part in parts.values())), dict(parts))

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
        pieces = [(part.independent_scores(own), own) for part, own in self._each(residual)]
        return np.concatenate([np.nan * own if scores is None else scores for scores, own in pieces])

    def misfit(self, residual: Array) -> str | None:
        sentences = [
            f"In the data {key!r}: {sentence}"
            for key, (part, own) in zip(self.parts, self._each(residual), strict=True)
            if (sentence := part.misfit(own))
        ]
        return " ".join(sentences) or None

    def _residuals(self, outputs: Array) -> Array:
        return np.concatenate([part._residuals(own) for part, own in self._each(outputs)], axis=-1)

    def _outputs(self, residuals: Array) -> Array:
        return np.concatenate([part._outputs(own) for part, own in self._each(residuals)], axis=-1)

    def _pointwise(self, outputs: Array, levels: Array) -> Array | None:
        return self._joined("_pointwise", outputs, levels)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None:
        return self._joined("_simulate", outputs, levels, rng)

    def _joined(self, method: str, outputs: Array, levels: Array, *rest: Any) -> Array | None:
        columns = consecutive(len(part.level_names) for part in self.parts.values())
        pieces = [
            getattr(part, method)(own, levels[:, unknowns], *rest)
            for (part, own), unknowns in zip(self._each(outputs), columns, strict=True)
        ]
        return None if any(piece is None for piece in pieces) else np.concatenate(pieces, axis=-1)

    def _each(self, values: Array) -> Iterator[tuple[Likelihood, Array]]:
        """Each part with its own observed entries."""
        columns = consecutive(part.size for part in self.parts.values())
        return ((part, values[..., own]) for part, own in zip(self.parts.values(), columns, strict=True))
