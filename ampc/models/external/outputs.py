"""Read a run's outputs from its folder, or again from what was kept of it."""

import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.data.layout import PLAIN
from ampc._support.text import suggestion
from ampc.models.external import whole
from ampc.models.external.program import STDERR, STDOUT
from ampc.models.external.readers import GaveNaN, Reader, Reading
from ampc.models.external.run_folder import PathLike
from ampc.tables.cells import Overflow
from ampc.tables.plain import read_numbers


class FailedRun(RuntimeError):
    """The outputs themselves say that the run failed, so waiting for the rest of them would not help."""


@frozen
class AllNumbers(Reader):
    file: None = None

    def _read(self, path: Path, size: int | None, alone: bool) -> Array:
        return read_numbers(path.read_bytes(), size)


@frozen(eq=False)
class Outputs:
    """A reader for each data set and forecast. Errors go on from the program's name, as in "wrote no out".

    Attributes:
        keyed: Whether a run gives a dict. If not, its one reader has the key `PLAIN`.
        usual_file: The file of the readers that name none.
        sizes: The sizes that the data have.
        inputs: The names of the filled templates.
    """

    readers: Mapping[str, Reader]
    keyed: bool
    usual_file: PathLike
    sizes: Mapping[str, int | None]
    inputs: Collection[Path]

    @property
    def files(self) -> Counter[Path]:
        """The files that are read, and how many outputs each holds."""
        return Counter(map(self._file_of, self.readers))

    def read(self, directory: Path) -> Any:
        readings = {key: self._reading(key, directory) for key in self.readers}
        values = {key: each.values for key, each in readings.items()}
        outputs: Any = whole.OutputDict(values) if self.keyed else values[PLAIN].view(whole.OutputArray)
        outputs.accounts = {key: each.account for key, each in readings.items() if each.account}
        outputs.whole = self._whole(directory, readings)
        return outputs

    def parse(self, parse: Callable[[Path], Any], directory: Path) -> Any:
        path, size = self._written(directory, PLAIN), self.sizes.get(PLAIN)
        try:
            parsed = parse(path)
            if isinstance(parsed, Mapping):
                return dict(parsed)
            outputs = np.array(parsed, dtype=float)
        except Exception as error:
            raise RuntimeError(f"left {self._label(PLAIN)} unreadable: parse raised {error!r}") from error
        if size not in (None, outputs.size):
            raise RuntimeError(f"gave {outputs.size} numbers through parse, not {size}")
        return outputs

    def reread(self, kept: bytes) -> Any:
        """The outputs that can be read from an earlier run's `whole`. A dict leaves the others out."""
        members, values = whole.unpack(kept), {}
        with tempfile.TemporaryDirectory(prefix="ampc-reread-") as folder:
            for name in self.files:
                if whole.file_member(name) in members:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(members[whole.file_member(name)])
            for key, reader in self.readers.items():
                excerpt = members.get(whole.excerpt_member(self._file_of(key), reader._source()))
                with suppress(RuntimeError, ValueError):
                    if excerpt is None:
                        values[key] = self._reading(key, Path(folder)).values
                    else:
                        values[key] = reader._reread(excerpt.decode(), self.sizes.get(key))
        if not (self.keyed or values):
            raise RuntimeError("wrote nothing that gives these outputs")
        return values if self.keyed else values[PLAIN]

    def how_read(self) -> dict[str, str]:
        return {
            key: whole.digest((self._file_of(key).as_posix(), reader._how(), self.sizes.get(key)))
            for key, reader in self.readers.items()
        }

    def _reading(self, key: str, directory: Path) -> Reading:
        path, alone = self._written(directory, key), self.files[self._file_of(key)] == 1
        try:
            return self.readers[key]._reading(path, self.sizes.get(key), alone)
        except (GaveNaN, Overflow) as error:
            raise FailedRun(f"left a gap in {self._label(key)}: {error}") from None
        except ValueError as error:
            raise RuntimeError(f"left {self._label(key)} unreadable: {error}") from None

    def _whole(self, directory: Path, readings: Mapping[str, Reading]) -> bytes | None:
        members = {}
        for name in self.files:
            if (content := whole.small_content(directory / name)) is not None:
                members[whole.file_member(name)] = content
        for key, reading in readings.items():
            name = self._file_of(key)
            member = whole.excerpt_member(name, self.readers[key]._source())
            if not members.keys() & {member, whole.file_member(name)} and (excerpt := reading.excerpt()):
                members[member] = excerpt.encode()
        return whole.pack(members) if members else None

    def _written(self, directory: Path, key: str) -> Path:
        if not (path := directory / self._file_of(key)).exists():
            written = {each.name for each in directory.iterdir() if Path(each.name) not in self.inputs}
            raise RuntimeError(
                f"wrote no {self._label(key)}{suggestion(path.name, written - {STDOUT, STDERR})}"
            )
        return path

    def _file_of(self, key: str) -> Path:
        return Path(self.readers[key].file or self.usual_file)

    def _label(self, key: str) -> str:
        return "stdout" if self._file_of(key) == Path(STDOUT) else str(self._file_of(key))
