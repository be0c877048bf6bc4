"""Python functions and model servers, as a job file names them."""

import inspect
import sys
import traceback
import types
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import cloudpickle
import numpy as np
from attrs import frozen

from ampc._support.text import suggestion
from ampc._support.words import listed
from ampc.jobs.outputs import Output
from ampc.jobs.section import Section
from ampc.models.external.column import OutputColumn
from ampc.models.external.readers import Reader


def load_function(section: Section, key: str) -> Callable[..., Any]:
    what = 'a file and a function in it, such as "model.py:simulate"'
    file, _, name = section.text(key, what=what).rpartition(":")
    if not (file and name.isidentifier()):
        raise section.expected(key, what)
    path = section.path(key, file).absolute()
    # As for a script, the file's neighbours can be imported, here and in workers.
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    module = types.ModuleType(f"{path.stem}_{uuid.uuid5(uuid.NAMESPACE_URL, f'{path}:{key}').hex[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    cloudpickle.register_pickle_by_value(module)
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)
        ]
        where = f"line {lines[-1]} of {file}" if lines else file
        raise section.error(key, f"{where} raised {type(error).__name__}: {error}") from None
    if not callable(function := getattr(module, name, None)):
        names = [each for each, thing in vars(module).items() if callable(thing)]
        raise section.error(key, f"expected a function {name!r} in {file}{suggestion(name, names)}")
    return function


@frozen
class Picker:
    """Takes the job's data sets and forecasts from what a function returns."""

    readers: dict[str, Reader]
    sizes: dict[str, int]  # of the data sets

    def __call__(self, returned: Any) -> Any:
        if not hasattr(returned, "keys"):
            return self._split(returned)
        picked, used = {}, set()
        for name, reader in self.readers.items():
            wanted = reader.column if isinstance(reader, OutputColumn) else getattr(reader, "key", name)
            source = name if name in returned and wanted not in returned else wanted
            if source not in returned:
                keys = [str(key) for key in list(returned.keys())]
                raise KeyError(
                    f"the function returned {keys}, without {wanted!r}{suggestion(str(wanted), keys)}"
                )
            picked[name] = returned[source]
            matched = reader._matched if isinstance(reader, OutputColumn) else ()
            if isinstance(reader, OutputColumn) and matched and all(each in returned for each in matched):
                picked[name] = _matched(reader, [returned[each] for each in matched], picked[name])
                used.update(matched)
            else:
                _refuse_unordered(name, reader)
            used.add(source)
        return picked | {key: returned[key] for key in list(returned.keys()) if key not in {*used, *picked}}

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


def with_outputs(function: Callable[..., Any], outputs: Mapping[str, Output]) -> Callable[..., Any]:
    """A model that is called as `function` is, and returns the job's data sets and forecasts by name."""
    pick = Picker(
        {name: each.reader for name, each in outputs.items()},
        {name: each.data.size for name, each in outputs.items() if each.data is not None},
    )

    def model(*arguments: Any, **keywords: Any) -> Any:
        return pick(function(*arguments, **keywords))

    model.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return model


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
