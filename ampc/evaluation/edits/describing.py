"""The setup of the present call."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ampc.evaluation.edits.code import code_digests
from ampc.models.base import FunctionModel
from ampc.problem import Problem
from ampc.store.setup import Setup, digest

# A longer template is not kept, and the value that a new parameter had in it is then guessed.
LONGEST_TEXT = 200_000


def source_of(problem: Problem) -> Any:
    """The model as the user gave it."""
    model = problem.model
    return model.source if isinstance(model, FunctionModel) else model


def is_program(problem: Problem) -> bool:
    """Whether the model can say what it is made of."""
    return hasattr(source_of(problem), "_made_of")


def described(problem: Problem) -> Setup:
    prior, model = problem.prior, source_of(problem)
    held = (*prior.fixed, *prior.tied)
    sources = _asked(model, "_made_of") | code_digests(
        getattr(model, "parse", None) if is_program(problem) else model, problem.jacobian
    )
    texts = _texts(model) if is_program(problem) else {}
    by_name = getattr(problem.model, "keywords", ()) or any("{{" in each for each in texts.values())
    held_out = {key: each.data.shape for key, each in problem._held_out.items()}
    readings = _asked(model, "_how_read")
    entries = {
        key: _unique(f"{readings.get(key, '')}|{key}|", labels.labels())
        for key, shape in (problem._layout.shapes | held_out).items()
        if (labels := problem._annotations.labels.get(key)) and len(labels) == math.prod(shape)
    }
    outputs: dict[str, Any] = {"fitted": problem._layout.shapes, "readings": readings, "entries": entries}
    observed = np.flatnonzero(problem.likelihood.observed).tolist()
    return Setup(
        names=prior.names,
        held=held,
        fixed=prior.fixed,
        inputs=prior.all_names,
        held_out=held_out,
        needed=digest(Setup(names=(), **outputs).flat_entries, observed),
        sources=sources,
        texts=texts,
        version=digest(sorted(sources.items()), sorted(prior.all_names) if by_name else prior.all_names),
        **outputs,
    )


def _asked(model: Any, method: str) -> dict[str, str]:
    ask: Callable[[], Any] = getattr(model, method, dict)
    return dict(ask())


def _texts(model: Any) -> dict[str, str]:
    """A program's templates by name, and under "" the words of its commands, one to a line."""
    texts = {name.as_posix(): each.text for name, each in getattr(model, "_inputs", {}).items()}
    texts[""] = "\n".join(word for _, *words in getattr(model, "_steps", ()) for word in words)
    return {name: text for name, text in texts.items() if 0 < len(text) <= LONGEST_TEXT}


def _unique(prefix: str, labels: list[str]) -> list[str]:
    """A label that comes again, as a replicate's does, is numbered."""
    seen = Counter[str]()
    names = []
    for label in labels:
        names.append(f"{prefix}{label}|{seen[label]}" if seen[label] else prefix + label)
        seen[label] += 1
    return names
