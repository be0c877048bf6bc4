"""What makes two calls the same job."""

import hashlib
from collections.abc import Mapping
from numbers import Number

import attrs
import numpy as np

# Deep enough for parts made of parts, and an end to objects that refer to themselves.
DEEPEST = 6
# Fields that came after format 1. At its default one is left out, so that older jobs are still recognised.
LATER_FIELDS = {"Options.search", "Options.asynchronous"}


def identity(*descriptions: object) -> str:
    """A digest that is the same in every process."""
    return hashlib.sha256(repr(_described(descriptions, 0)).encode()).hexdigest()


def _described(thing: object, depth: int) -> object:
    """Types and public values, and never a memory address."""
    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or isinstance(thing, Number | str | bytes):
        return thing
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()
    if hasattr(thing, "__qualname__"):
        return thing.__qualname__
    if depth == DEEPEST:
        return type(thing).__qualname__
    if isinstance(thing, list | tuple):
        return [_described(each, depth + 1) for each in thing]
    if isinstance(thing, Mapping):
        return [_described(item, depth) for item in thing.items()]
    if attrs.has(kind := type(thing)):
        values = {each.name: getattr(thing, each.name, None) for each in attrs.fields(kind) if each.init}
        for each in attrs.fields(kind):
            if f"{kind.__qualname__}.{each.name}" in LATER_FIELDS and values[each.name] == each.default:
                del values[each.name]
    else:
        values = {name: value for name, value in getattr(thing, "__dict__", {}).items() if name[0] != "_"}
    return type(thing).__qualname__, [(name, _described(value, depth + 1)) for name, value in values.items()]
