"""What made a run, and what its numbers mean."""

import hashlib
import json
import math
import zlib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Self

from attrs import asdict, evolve, field, frozen

# The key of outputs whose data sets were not recorded.
UNSPLIT = ""


def _names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(names)


def _shapes(shapes: Mapping[str, Any]) -> dict[str, tuple[int, ...]]:
    return {key: tuple(shape) for key, shape in shapes.items()}


def digest(*things: Any) -> str:
    return hashlib.sha256(json.dumps(things).encode()).hexdigest()[:24]


@frozen(eq=False, kw_only=True, slots=False)
class Setup:
    """A model, its inputs and its outputs, as a call saw them.

    A run keeps the setup that made it. It also has a standing: that setup with what later calls have
    learnt by repeating runs, in the attributes from `lineage` on.

    Attributes:
        names: The free parameters, in the order of a run's `parameters`.
        held: The fixed and tied ones, whose values each run keeps too.
        fixed: The values of the fixed ones.
        inputs: All that the model gets, in the order of a Jacobian's columns.
        fitted: The shape of each data set, in the order of a run's flat `output`.
        held_out: The shape of each data set for validation.
        readings: For a program, a digest of how each output is read from its files.
        entries: A name for each number of an output, where it has labels or has been recognised by value.
        needed: A digest of which outputs a run must give in order to count as a success.
        sources: A digest of each template, file, command and function. None if that is not known.
        texts: The templates and commands, in which a new parameter's former value can be looked up.
        version: A digest of the sources, and of how the model is handed its inputs.
        lineage: Shared by all runs that are known to come from one model.
        assumed: The values that these runs had for parameters which were added later.
        withdrawn: The forecasts that the model has changed since, by `series`.
        vouched: If repeats under a later model confirmed only some outputs, a digest of which.
        set_aside: Whether repeats showed the model to be another one now.
    """

    names: tuple[str, ...] = field(converter=_names)
    held: tuple[str, ...] = field(default=(), converter=_names)
    fixed: dict[str, float] = field(factory=dict)
    inputs: tuple[str, ...] = field(default=(), converter=_names)
    fitted: dict[str, tuple[int, ...]] = field(converter=_shapes)
    held_out: dict[str, tuple[int, ...]] = field(factory=dict, converter=_shapes)
    readings: dict[str, str] = field(factory=dict)
    entries: dict[str, list[str]] = field(factory=dict)
    needed: str = ""
    sources: dict[str, str] | None = None
    texts: dict[str, str] = field(factory=dict)
    version: str = ""
    lineage: str = ""
    assumed: dict[str, float] = field(factory=dict)
    withdrawn: tuple[str, ...] = field(default=(), converter=_names)
    vouched: str = ""
    set_aside: bool = False

    @classmethod
    def unpacked(cls, blob: bytes) -> Self:
        return cls(**json.loads(zlib.decompress(blob)))

    @cached_property
    def packed(self) -> bytes:
        return zlib.compress(json.dumps(asdict(self)).encode())

    @property
    def size(self) -> int:
        """The length of a run's flat output."""
        return sum(map(math.prod, self.fitted.values()))

    @cached_property
    def outputs(self) -> str:
        """A digest of which outputs are asked for, and how they are read."""
        return digest(self.fitted, self.held_out, self.readings, self.entries)

    def series(self, key: str) -> str:
        """A name for an output that changes with the way in which it is read."""
        return f"{self.readings.get(key, '')}|{key}"

    def entries_of(self, key: str, size: int) -> list[str]:
        """A name for each number of an output. Those without labels are counted."""
        if len(known := self.entries.get(key, [])) == size:
            return known
        series = self.series(key)
        return [f"{series}|{index} of {size}" for index in range(size)]

    @cached_property
    def flat_entries(self) -> list[str]:
        return [each for key, shape in self.fitted.items() for each in self.entries_of(key, math.prod(shape))]

    def read_like(self, other: "Setup") -> "Setup":
        """If nothing was recorded of the outputs, the guess that those of equal size are the other's."""
        if self.sources is not None:
            return self
        unsplit = list(self.fitted) == [UNSPLIT] and self.size == other.size
        fitted = other.fitted if unsplit else self.fitted
        shapes = other.fitted | other.held_out
        resized = {key for key in fitted if math.prod(fitted[key]) != math.prod(shapes.get(key, (-1,)))}
        return evolve(
            self,
            fitted=fitted,
            readings={key: each for key, each in other.readings.items() if key not in resized}
            | self.readings,
            entries={key: each for key, each in other.entries.items() if key not in resized} | self.entries,
        )
