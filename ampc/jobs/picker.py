"""A job's data sets and forecasts, picked from what a function or a server returns."""

import contextlib
import inspect
import json
from collections.abc import Callable, Collection, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.inputs import unit_of
from ampc._support.text import suggestion
from ampc._support.words import listed
from ampc.jobs.sections.outputs import Output
from ampc.models.external import whole
from ampc.models.external.arguments import as_key
from ampc.models.external.column import OutputColumn
from ampc.models.external.readers import Reader

# As for a program, a run keeps the columns that were matched if they have no more rows than this.
_MOST_ROWS = 100_000
_MEMBER = "returned.json"


def with_outputs(
    function: Callable[..., Any], outputs: Mapping[str, Output], ignored: Collection[str] | None
) -> Callable[..., Any]:
    """A model that is called as `function` is, in the present folder, and returns the outputs by name.

    The function's further keys are forecasts too, but for those `ignored`. None ignores them all.
    """
    folder, pick = (
        Path.cwd(),
        _Picker(
            {name: each.reader for name, each in outputs.items()},
            {name: each.data.size for name, each in outputs.items() if each.data is not None},
            ignored,
        ),
    )

    def model(*arguments: Any, **keywords: Any) -> Any:
        # A worker on another machine may lack the folder.
        away = Path.cwd() != folder and folder.is_dir()
        with contextlib.chdir(folder) if away else contextlib.nullcontext():
            return pick(function(*arguments, **keywords))

    # By the last two, the store reads other rows from the runs that it has.
    vars(model).update(__signature__=inspect.signature(function), _how_read=pick.how, _reread=pick.again)
    return model


@frozen
class _Picker:
    readers: dict[str, Reader]
    sizes: dict[str, int]  # of the data sets
    ignored: Collection[str] | None

    def __call__(self, returned: Any) -> Any:
        if not hasattr(returned, "keys"):
            return self._split(returned)
        picked, used = whole.OutputDict(), dict[Any, Any]()
        for name in self.readers:
            picked[name], keys = self._pick(name, returned)
            used |= {key: returned[key] for key in keys}
        if any(reader._places() for reader in self.readers.values()):
            picked.whole = _packed(used)
        if self.ignored is not None:
            taken = {*used, *picked, *self.ignored}
            picked.update({key: returned[key] for key in list(returned.keys()) if key not in taken})
        return picked

    def how(self) -> dict[str, str]:
        return {
            name: whole.digest((each._how(), self.sizes.get(name))) for name, each in self.readers.items()
        }

    def again(self, kept: bytes) -> dict[str, Any]:
        """The outputs that an earlier run's `whole` can give."""
        returned, picked = json.loads(whole.unpack(kept).get(_MEMBER, "{}"), object_hook=_with_date), {}
        for name in self.readers:
            with contextlib.suppress(KeyError, ValueError):
                picked[name], _ = self._pick(name, returned)
        return picked

    def _pick(self, name: str, returned: Any) -> tuple[Any, list[Any]]:
        """One output, and the keys that it was made from."""
        reader = self.readers[name]
        wanted = reader.column if isinstance(reader, OutputColumn) else getattr(reader, "key", name)
        source = name if name in returned and wanted not in returned else wanted
        if source not in returned:
            keys = [str(key) for key in list(returned.keys())]
            raise KeyError(f"the function returned {keys}, without {wanted!r}{suggestion(str(wanted), keys)}")
        matched = reader._matched if isinstance(reader, OutputColumn) else ()
        if isinstance(reader, OutputColumn) and matched and all(each in returned for each in matched):
            return _matched(reader, [returned[each] for each in matched], returned[source]), [
                source,
                *matched,
            ]
        _refuse_unordered(name, reader)
        return returned[source], [source]

    def _split(self, returned: Any) -> Any:
        """One array holds the data sets in their order, and then one number for each forecast."""
        if returned is None or (np.ndim(returned) == 0 and not np.isfinite(returned)):
            return returned
        for name, reader in self.readers.items():
            _refuse_unordered(name, reader)
        if len(self.readers) == 1:
            return dict.fromkeys(self.readers, returned)
        sizes = [self.sizes.get(name, 1) for name in self.readers]
        if np.shape(returned) != (sum(sizes),):
            raise ValueError(
                f"the model gave shape {np.shape(returned)}, but must give a dict with the keys "
                f"{list(self.readers)}, or their {sum(sizes)} numbers in a row"
            )
        parts = np.split(np.asarray(returned), np.cumsum(sizes)[:-1])
        return {
            name: part if name in self.sizes else part[0]
            for name, part in zip(self.readers, parts, strict=True)
        }


def _packed(columns: dict[Any, Any]) -> bytes | None:
    """None for outputs that are too large, or that are no plain numbers, dates or labels."""
    cells = {}
    for key, column in columns.items():
        # A unit or a mask would be lost.
        if np.size(column) > _MOST_ROWS or np.ndim(column) > 1 or unit_of(column) or np.ma.is_masked(column):
            return None
        try:
            cells[str(key)] = list(map(as_key, column)) if np.ndim(column) else float(column)
        except (TypeError, ValueError):
            return None
    return whole.pack({_MEMBER: json.dumps(cells, default=lambda moment: {"": moment.isoformat()}).encode()})


def _with_date(table: dict[str, Any]) -> Any:
    return datetime.fromisoformat(table[""]) if list(table) == [""] else table


def _matched(reader: OutputColumn, columns: list[Any], values: Any) -> Any:
    try:
        return reader._pick(columns, np.asarray(values, dtype=float))
    except ValueError as error:
        raise ValueError(f"in the function's {_named(reader)}, {error}") from None


def _refuse_unordered(name: str, reader: Reader) -> None:
    """Outputs without times can stand only for data whose times rise."""
    if not isinstance(reader, OutputColumn) or (at := reader._places()) is None:
        return
    times = at.positions[~np.isnan(at.positions)]
    if reader.interpolate or reader.aggregate or at.site_columns or (np.diff(times) < 0).any():
        raise ValueError(
            f"the model gave no {_named(reader)} with which to match the rows of {name!r}: "
            "return a dict with that key too, or leave out match to pair them by position"
        )


def _named(reader: OutputColumn) -> str:
    return listed([repr(name) for name in reader._matched])
