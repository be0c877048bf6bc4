"""Groups of named arrays in one netCDF file that is whole or absent."""

import io
import os
import secrets
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from attrs import Factory, frozen
from numpy.typing import NDArray

FORMAT = 3
_FORMAT_ATTRIBUTE, _CHECKSUM_ATTRIBUTE = "ampc_format", "ampc_checksum"
_HDF5_START, _SQLITE_START = b"\x89HDF\r\n\x1a\n", b"SQLite f"


@frozen
class Group:
    """Each variable's dimensions and values, and attributes that are text or numbers."""

    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]]
    attributes: dict[str, str | int] = Factory(dict)


def write(path: Path, groups: Mapping[str, Group], titles: tuple[str, ...]) -> None:
    """Write every group, with a checksum of those that `read` will be asked for."""
    import h5netcdf

    if path.is_dir():
        raise IsADirectoryError(f"path {str(path)!r} is a directory: name a file, such as result.nc")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"path {str(path)!r} is in a directory that does not exist: create it first")
    if path.exists() and _start(path) == _SQLITE_START:
        raise FileExistsError(f"path {str(path)!r} is a database, perhaps a store of runs: choose another")

    arrays = {
        f"{title}/{name}": values
        for title in groups.keys() & titles
        for name, (dimensions, values) in groups[title].variables.items()
        if name not in dimensions
    }
    # HDF5 copes badly with a full disk, so it writes to memory.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs[_FORMAT_ATTRIBUTE] = FORMAT
        file.attrs[_CHECKSUM_ATTRIBUTE] = _checksum(arrays)
        for title, group in groups.items():
            node = file.create_group(title)
            node.attrs.update(group.attributes)
            for name, (dimensions, values) in group.variables.items():
                for dimension, size in zip(dimensions, values.shape, strict=True):
                    if dimension not in node.dimensions:
                        node.dimensions[dimension] = size
                node.create_variable(name, dimensions, data=values)
    _replace(path.resolve(), buffer.getbuffer())


def _replace(path: Path, content: memoryview) -> None:
    partial = path.with_name(f".ampc-{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path, titles: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    """The arrays of these groups as "group/name", without their coordinates, verified by the checksum."""
    import h5py

    start = _start(path)
    if start == _SQLITE_START:
        raise ValueError(
            f"{str(path)!r} is a database, not a saved result. If it is a store of runs, pass it to "
            "ampc.sample as store=."
        )
    foreign = ValueError(f"{str(path)!r} is not an ampc result: load reads files that Result.save wrote")
    if not _HDF5_START.startswith(start):
        raise foreign
    try:
        # Saved files are replaced, never changed, so they need no lock, which clusters often refuse.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            version = np.ravel(file.attrs.get(_FORMAT_ATTRIBUTE))[0]
            if version in range(1, FORMAT + 1):
                return _verified(file, titles)
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        raise damaged(path, error) from error
    if isinstance(version, np.integer) and version > FORMAT:
        raise ValueError(
            f"{str(path)!r} has format {version}, and this ampc reads up to format {FORMAT}: upgrade ampc"
        )
    raise foreign


def _verified(file: Any, titles: tuple[str, ...]) -> dict[str, NDArray[Any]]:
    keys = [f"{title}/{name}" for title in titles if title in file for name in file[title]]
    arrays = {key: file[key][...] for key in keys if not file[key].is_scale}
    if _checksum(arrays) != np.ravel(file.attrs[_CHECKSUM_ATTRIBUTE])[0]:
        raise ValueError("its arrays do not match their checksum")
    return arrays


def _checksum(arrays: Mapping[str, NDArray[Any]]) -> int:
    """HDF5 checks its own structure, but not the numbers in it."""
    checksum = 0
    for key, values in sorted(arrays.items()):
        checksum = zlib.crc32(f"{key}{values.shape}{values.dtype.str}".encode(), checksum)
        checksum = zlib.crc32(values.tobytes(), checksum)
    return checksum


def damaged(path: Path, error: Exception) -> ValueError:
    return ValueError(
        f"{str(path)!r} is damaged or incomplete ({type(error).__name__}: {error}). "
        "Copy it again from where it was saved, or save the result again."
    )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(_HDF5_START))
