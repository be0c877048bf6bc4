"""A run's Jacobian: reading what the model returned, and bringing it to the samplers' coordinates."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc._support.data.layout import PLAIN
from ampc._support.inputs import as_floats, same_layout, unit_of
from ampc._support.words import counted
from ampc.problem import Problem
from ampc.store.attempt import NOT_FINITE, Attempt


def unpacked(value: Any) -> tuple[Any, Any]:
    """The outputs and the Jacobian, from what a model returned that gives both."""
    if isinstance(value, tuple | list) and len(value) == 2:
        return value[0], value[1]
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return value, None
    raise ValueError(
        f"jacobian=True, but the model returned {type(value).__name__}: return (outputs, jacobian)"
    )


def read(problem: Problem, outputs: Any, given: Any) -> tuple[Array | None, str]:
    """The Jacobian with a row for each flat output of the data, or why there is none.

    Raises:
        ValueError: It is misshapen.
    """
    if given is None or isinstance(given, str):
        return None, given or "returned None"
    if isinstance(given, float) and not math.isfinite(given):
        return None, NOT_FINITE
    keys = list(problem._labels)
    if not problem._is_keyed(outputs):
        outputs, given = {PLAIN: outputs}, {PLAIN: given}
    elif not isinstance(given, Mapping) or not all(key in given for key in keys):
        found = f"has the keys {list(given)}" if isinstance(given, Mapping) else "is not a dict"
        raise ValueError(f"the Jacobian {found}, but the outputs are one: give it the keys {keys}")
    jacobian = np.concatenate([_rows(problem, key, outputs[key], given[key]) for key in keys])
    return (None, NOT_FINITE) if _needed(problem, jacobian) is None else (jacobian, "")


def by_inputs(problem: Problem, attempt: Attempt) -> Array | None:
    """A run's Jacobian by the model's inputs, if it has one that serves this problem."""
    jacobian, shape = attempt.jacobian, (problem.data.size, len(problem.prior.all_names))
    if jacobian is None or attempt.cause or problem._jacobian is None or jacobian.shape != shape:
        return None
    return _needed(problem, jacobian)


def by_scores(problem: Problem, point: Array, attempt: Attempt) -> Array | None:
    """The same by normal scores, at this point in standard coordinates."""
    if (jacobian := by_inputs(problem, attempt)) is None:
        return None
    space = problem.prior.space
    slopes = problem.prior.pull_back(point, jacobian) * space.slopes(space.to_scores(point))
    slopes.flags.writeable = False
    return slopes if np.isfinite(slopes).all() else None


def _needed(problem: Problem, jacobian: Array) -> Array | None:
    """With zeros where it is not finite, if that is only for missing data and fixed parameters."""
    if (finite := np.isfinite(jacobian)).all():
        return jacobian
    free = [name not in problem.prior.fixed for name in problem.prior.all_names]
    whole = finite[problem.likelihood.observed][:, free].all()
    return np.where(finite, jacobian, 0.0) if whole else None


def _rows(problem: Problem, key: str, outputs: Any, given: Any) -> Array:
    name = f"the Jacobian of {key!r}" if problem._layout.keyed else "the Jacobian"
    labels, shape, inputs = problem._labels[key], np.shape(outputs), len(problem.prior.all_names)
    if labels.unit and unit_of(outputs) not in (None, labels.unit):
        raise ValueError(f"{name} cannot be converted to the data's unit: give the outputs in {labels.unit}")
    matrix, size = as_floats(given.toarray() if hasattr(given, "toarray") else given, name), math.prod(shape)
    flat = matrix.size == size * inputs and 1 in (size, inputs)
    if not (flat or (matrix.shape[-1:] == (inputs,) and same_layout(matrix.shape[:-1], shape))):
        remedy = f"give it the shape ({size}, {inputs}), with a row for each output"
        if matrix.shape == (inputs, size):
            remedy += ", by transposing it"
        elif problem.prior.fixed:
            remedy += " and a column for each input, the fixed ones too"
        if problem.jacobian is None:
            remedy += ", or pass jacobian=False if the model's method is for something else"
        raise ValueError(
            f"{name} has shape {matrix.shape}, but the model has {counted(size, 'output')} and "
            f"{counted(inputs, 'input')}: {remedy}"
        )
    # Labelled outputs are put in the data's order, and their rows follow them.
    order = labels.arrange(np.arange(size).reshape(shape), outputs, name).ravel()
    return matrix.reshape(size, inputs)[order]
