"""Python functions, as a job file names them."""

import sys
import traceback
import types
import uuid
from collections.abc import Callable
from typing import Any

import cloudpickle

from ampc._support.text import suggestion
from ampc.jobs.section import Section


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
