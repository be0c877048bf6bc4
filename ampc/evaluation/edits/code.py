"""A digest of a Python model's code, so that an edit of it is known.

It cannot see arrays, files or the state of objects. A change in those is left for the repeats to find.
"""

import dis
import functools
import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import attrs

_OURS = Path(__file__).parents[2]
_INSTALLED = tuple({Path(sysconfig.get_path(each)) for each in ("stdlib", "purelib", "platlib")})


def code_digests(model: Any, jacobian: Any) -> dict[str, str]:
    functions = {"the model's Python code": model, "the Jacobian's Python code": jacobian}
    return {
        name: hashlib.sha256(repr(list(_parts(each, set()))).encode()).hexdigest()
        for name, each in functions.items()
        if callable(each)
    }


def _parts(thing: Any, seen: set[int]) -> Iterator[object]:
    """The code that calling this would run, and the constants that it names."""
    if thing is None or isinstance(thing, Number | str | bytes):
        yield str(thing)
    elif isinstance(thing, tuple):
        for each in thing:
            yield from _parts(each, seen)
    elif isinstance(thing, frozenset):
        yield sorted(repr(list(_parts(each, seen))) for each in thing)
    elif isinstance(thing, CodeType):
        yield thing.co_code, thing.co_names
        yield from _parts(thing.co_consts, seen)
    elif id(thing) not in seen:
        seen.add(id(thing))
        for each in _held_by(thing):
            yield from _parts(each, seen)


def _held_by(thing: Any) -> list[Any]:
    if isinstance(thing, FunctionType):
        return _of_function(thing)
    if isinstance(thing, ModuleType):
        with suppress(OSError):
            if _is_users(file := vars(thing).get("__file__")):
                return [hashlib.sha256(Path(str(file)).read_bytes()).hexdigest()]
        return []
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if isinstance(thing, MethodType):
        return [thing.__func__, type(thing.__self__)]
    if isinstance(thing, type):
        kinds = [each for each in thing.__mro__ if _is_users(_file_of(each.__module__))]
        return [each for kind in kinds for each in vars(kind).values() if isinstance(each, FunctionType)]
    if not callable(thing):
        return []
    # A wrapper, such as Numba's or a cache, holds the function that it calls.
    own = (
        attrs.astuple(thing, recurse=False)
        if attrs.has(type(thing))
        else getattr(thing, "__dict__", {}).values()
    )
    inner = [each for each in own if isinstance(each, FunctionType | MethodType | functools.partial)]
    return [type(thing), getattr(thing, "__wrapped__", None), *inner]


def _of_function(function: FunctionType) -> list[Any]:
    code, cells = function.__code__, {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # an empty cell
            cells[name] = cell.cell_contents
    if not _is_users(code.co_filename):
        return [each for each in cells.values() if callable(each)]  # a library's wrapper
    steps = list(_instructions(code))
    named = {
        each.argval: function.__globals__.get(each.argval) for each in steps if each.opname == "LOAD_GLOBAL"
    }
    # What the function itself assigns, such as a count of its calls, is no part of the model.
    assigned = {each.argval for each in steps if each.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    used = [each for name, each in (named | cells).items() if name not in assigned]
    return [code, function.__defaults__, *(function.__kwdefaults__ or {}).values(), *used]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _file_of(module: str) -> str | None:
    return "<session>" if module == "__main__" else getattr(sys.modules.get(module), "__file__", None)


def _is_users(file: str | None) -> bool:
    if not isinstance(file, str) or file.startswith("<frozen") or "site-packages" in file:
        return False
    return not any(Path(file).is_relative_to(each) for each in (_OURS, *_INSTALLED))
