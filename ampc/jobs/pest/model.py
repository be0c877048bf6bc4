"""A control file's simulator, as a model whose outputs are the observation groups."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike
from scipy import sparse

from ampc._support.arrays import Array
from ampc.jobs.pest.control import Control
from ampc.jobs.pest.wiring import Wiring
from ampc.models.external.command import CommandModel
from ampc.models.external.pest.reader import InstructedOutput
from ampc.models.external.templates.template import Template
from ampc.models.external.whole import OutputDict, digest

# Where thousands of fields are too narrow, a few warnings say enough.
_MOST_CAUTIONS = 3


def left_sides(equations: sparse.csr_array, values: Array) -> Array:
    """Of prior information, whose factors are on the parameters and then on their logs."""
    return equations @ np.r_[values, np.log10(values, out=np.zeros(len(values)), where=values > 0)]


@frozen(kw_only=True, eq=False)
class PestModel(CommandModel):
    """It has a reader for each instruction file, and sorts what they read by name.

    Attributes:
        observations: The names behind each output.
        equations: The names of the prior information that is among those, and its factors.
        definitions: The files in the folder that say how to calibrate, and are no part of the simulator.
    """

    scales: Array = field(repr=False)
    offsets: Array = field(repr=False)
    observations: Mapping[str, list[str]] = field(repr=False)
    equations: tuple[list[str], sparse.csr_array] = field(repr=False)
    forecasts: tuple[str, ...]
    definitions: frozenset[str] = field(repr=False)
    _recorded: tuple[str, ...] = field(alias="recorded")

    @classmethod
    def of(
        cls,
        control: Control,
        wiring: Wiring,
        names: Sequence[str],
        outputs: tuple[Mapping[str, list[str]], ...],
        runs: Path,
    ) -> Self:
        """`outputs` has the observations' names by key, of the data sets, the forecasts and the rest."""
        data, forecasts, recorded = outputs
        observations = {**data, **forecasts, **recorded}
        equations = [
            name for own in observations.values() for name in own if control.observations[name].terms
        ]
        needed = {name for own in data.values() for name in own}
        shell = ["cmd", "/c"] if os.name == "nt" else ["sh", "-c"]
        return cls(
            commands=[[*shell, line] for line in wiring.commands],
            templates=wiring.templates,
            read={
                each.source: InstructedOutput(each, file=name, optional=frozenset(each.lines) - needed)
                for name, each in wiring.instructions
            },
            files=wiring.files,
            directory=runs,
            scales=np.array([control.parameters[name].scale for name in names]),
            offsets=np.array([control.parameters[name].offset for name in names]),
            observations=observations,
            equations=(equations, control.equations(equations, list(names))),
            forecasts=tuple(forecasts),
            definitions=wiring.definitions,
            recorded=tuple(recorded),
        )

    def solve(self, parameters: ArrayLike) -> Any:
        read = super().solve(parameters)
        names, factors = self.equations
        sides = left_sides(factors, np.asarray(parameters, dtype=float))
        outputs = OutputDict(self._grouped(read, dict(zip(names, sides, strict=True))))
        outputs.whole = read.whole
        return outputs

    def _reread(self, whole: bytes) -> Any:
        return self._grouped(super()._reread(whole), {})

    def _grouped(self, read: Mapping[str, Array], values: dict[str, float]) -> dict[str, Array]:
        """Each output whose observations are all among these values or those that were read."""
        for key, reader in self._readers().items():
            assert isinstance(reader, InstructedOutput)
            values.update(zip(reader.names, read.get(key, ()), strict=False))
        outputs = {}
        for key, names in self.observations.items():
            with suppress(KeyError):
                outputs[key] = np.array([values[name] for name in names]).reshape(
                    () if key in self.forecasts else -1
                )
        return outputs

    def _how_read(self) -> dict[str, str]:
        ways: dict[str, object] = {}
        for reader in self._readers().values():
            assert isinstance(reader, InstructedOutput)
            ways |= dict.fromkeys(reader.names, (str(reader.file), reader._source()))
        names, factors = self.equations
        for name, start, end in zip(names, factors.indptr, factors.indptr[1:], strict=False):
            ways[name] = factors.indices[start:end].tolist(), factors.data[start:end].tolist()
        return {key: digest([(name, ways[name]) for name in own]) for key, own in self.observations.items()}

    def _made_of(self) -> dict[str, str]:
        defining = {f"the file {name}" for name in self.definitions}
        parts = {name: each for name, each in super()._made_of().items() if name not in defining}
        conversions = zip(self.names or (), self.scales.tolist(), self.offsets.tolist(), strict=True)
        return parts | {
            "the scales and offsets": digest(sorted(each for each in conversions if each[1:] != (1, 0)))
        }

    def _places(self) -> dict[str, Any]:
        return {}

    # The templates get value * scale + offset.

    def _filled(self, values: Array, released: bool = False) -> dict[Path, bytes]:
        return super()._filled(self._converted(values))

    def _refuse(self, parameters: Array) -> None:
        super()._refuse(self._converted(parameters))

    def _refuse_prior(self, extent: Callable[[], Sequence[Array]]) -> None:
        super()._refuse_prior(lambda: list(np.sort(self._converted(np.array(extent())), axis=0)))

    def _cautions(self, rows: Array) -> tuple[str, ...]:
        return super()._cautions(self._converted(rows))[:_MOST_CAUTIONS]

    def _converted(self, values: Array) -> Array:
        return values * self.scales + self.offsets

    # A command has no placeholders, and the control file has been checked against the other files.

    def _words(self) -> list[Template]:
        return []

    def _arguments(self, values: Array) -> list[list[str]]:
        return [list(command) for command in self.commands]

    def _check_names(self, names: tuple[str, ...]) -> None:
        pass

    def _check_data_sets(self, sizes: Mapping[str, int]) -> None:
        pass
