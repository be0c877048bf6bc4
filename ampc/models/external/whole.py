"""All that a run wrote, kept so that other rows can be read from it later.

Format 1 is a ZIP archive. Its member `format` holds the version. Each small output file is in `files/`, as
it was written. Of a larger one, `excerpts/` has only the columns that were read, as JSON.
"""

import hashlib
import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

FORMAT = b"1"
# A thousand runs then take 200 MB for each file at most.
LARGEST_PACKED_BYTES = 200_000
# Printed numbers never pack by more than this.
_BEST_RATIO = 25


class OutputDict(dict):
    """A run's outputs by name. `whole` is all that it wrote, and `accounts` says how each was read."""

    whole: bytes | None = None
    accounts: Mapping[str, str] = {}


class OutputArray(np.ndarray):
    """The same for a run with one array of outputs. What is computed from it is a plain array."""

    whole: bytes | None = None
    accounts: Mapping[str, str] = {}

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(np.ndarray)[()] if return_scalar else array.view(np.ndarray)

    def __reduce__(self) -> Any:
        return self._rebuilt, (np.asarray(self), vars(self))

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.__reduce__()

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    @classmethod
    def _rebuilt(cls, array: Any, attributes: dict[str, Any]) -> Self:
        outputs = array.view(cls)
        vars(outputs).update(attributes)
        return outputs


def digest(thing: object) -> str:
    return hashlib.sha256(repr(thing).encode(errors="backslashreplace")).hexdigest()


def file_member(name: Path) -> str:
    return f"files/{name.as_posix()}"


def excerpt_member(name: Path, source: object) -> str:
    return f"excerpts/{digest((name.as_posix(), source))}"


def small_content(path: Path) -> bytes | None:
    """The file's bytes, if it is small enough to be kept whole."""
    if path.stat().st_size > _BEST_RATIO * LARGEST_PACKED_BYTES:
        return None
    content = path.read_bytes()
    small = len(content) <= LARGEST_PACKED_BYTES or len(zlib.compress(content, 1)) <= LARGEST_PACKED_BYTES
    return content if small else None


def pack(members: Mapping[str, bytes]) -> bytes:
    """The same members always give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sorted({"format": FORMAT, **members}.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=3)
    return buffer.getvalue()


def unpack(whole: bytes) -> dict[str, bytes]:
    """The members, or none if it is damaged or of a later format: the run can always be made again."""
    try:
        with zipfile.ZipFile(io.BytesIO(whole)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError):
        return {}
    return members if members.get("format") == FORMAT else {}
