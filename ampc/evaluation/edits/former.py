"""Guesses at what stored runs had for a parameter that is new. Repeats then put them to the test."""

import inspect
import re
from contextlib import suppress

import numpy as np
from attrs import evolve

from ampc.evaluation.edits.describing import source_of
from ampc.problem import Problem
from ampc.store.setup import Setup

_PLACEHOLDER = re.compile(r"\{\{ *([^{}:]*?) *(?::[^{}]*)?\}\}")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
# Looking up more names than this in the templates would take long, and so many guesses would not all hold.
_MOST_LOOKED_UP = 100


def with_guesses(old: Setup, present: Setup, problem: Problem) -> Setup:
    """The old setup, with a value for each of the present parameters."""
    old = _renamed(old.read_like(present), present)
    known = {*old.names, *old.held, *old.assumed}
    new = [name for name in (*present.names, *present.fixed) if name not in known]
    if not new:
        return old
    medians = dict(zip(present.names, problem.prior.to_user(np.zeros(problem.prior.size)), strict=True))
    written = {
        name: value for name in new[:_MOST_LOOKED_UP] if (value := _in_texts(name, old, present)) is not None
    }
    guesses = medians | _defaults(problem) | present.fixed | written
    return evolve(old, assumed=old.assumed | {name: float(guesses[name]) for name in new})


def renames(old: Setup, present: Setup) -> dict[str, str]:
    """A name that has gone, in the very place of one that is new, may be the same parameter."""
    before, now = (old.inputs, present.inputs) if old.inputs else (old.names, present.names)
    gone, new = set(before) - set(now), set(now) - {*before, *old.assumed}
    pairs = zip(before, now, strict=True) if len(before) == len(now) else ()
    return {one: other for one, other in pairs if one in gone and other in new}


def _renamed(old: Setup, present: Setup) -> Setup:
    if not (new := renames(old, present)):
        return old
    names, held, inputs = (
        [new.get(name, name) for name in each] for each in (old.names, old.held, old.inputs)
    )
    return evolve(old, names=names, held=held, inputs=inputs)


def _defaults(problem: Problem) -> dict[str, float]:
    """An argument that the prior did not name had its default."""
    with suppress(TypeError, ValueError):
        arguments = inspect.signature(source_of(problem)).parameters
        return {
            name: each.default for name, each in arguments.items() if isinstance(each.default, int | float)
        }
    return {}


def _in_texts(name: str, old: Setup, present: Setup) -> float | None:
    """The number that stood where the parameter's placeholder now stands."""
    for file, text in present.texts.items():
        before = old.texts.get(file, "").splitlines()
        for number, line in enumerate(text.splitlines()):
            if name in _PLACEHOLDER.findall(line):
                pattern = _pattern(line, name)
                for candidate in (*before[number : number + 1], *before):
                    if found := pattern.fullmatch(candidate):
                        return float(found["value"].lower().replace("d", "e"))
    return None


def _pattern(line: str, name: str) -> re.Pattern[str]:
    pieces = _PLACEHOLDER.split(line)
    own = 1 + 2 * pieces[1::2].index(name)
    parts = [
        rf"(?:\{{\{{[^{{}}]*\}}\}}|(?>{_NUMBER}))"
        if place % 2
        else r"\s*+".join(map(re.escape, piece.split()))
        for place, piece in enumerate(pieces)
    ]
    parts[own] = f"(?P<value>(?>{_NUMBER}))"
    return re.compile(r"\s*+".join(["", *parts, ""]))
