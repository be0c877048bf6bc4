"""The ways in which a user gives a Jacobian, brought to one.

The functions made here are closures, so that a worker can load them without ampc.
"""

import copy
import inspect
import math
import traceback
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from attrs import evolve

from ampc._support.arrays import Array
from ampc._support.data.layout import Layout
from ampc._support.limits import LARGEST_ARRAY_BYTES, refuse_beyond_memory
from ampc.models import adapter
from ampc.models.base import ForwardModel, FunctionModel

if TYPE_CHECKING:
    from ampc.priors.prior import Prior

# A job keeps every run's Jacobian in memory, and the shortest needs about this many.
FEWEST_KEPT = 20

Function = Callable[[Array], Any]


def bind_with_jacobian(
    model: object, jacobian: object, prior: "Prior", layout: Layout
) -> tuple[ForwardModel, Function | None]:
    """The model of the outputs alone, and a function that gives `(outputs, jacobian)` if there is one.

    Where a Jacobian's own function fails, the pair has a line of text with the cause in its place.
    """
    if not (jacobian is None or isinstance(jacobian, bool) or callable(jacobian)):
        raise TypeError(
            f"jacobian is {jacobian!r:.80}: give a function that is called like the model, or True if "
            "the model returns (outputs, jacobian)"
        )
    bound = adapter.bind(model, "model", prior, layout)
    outputs, inputs = sum(map(math.prod, layout.shapes.values())), len(prior.all_names)
    floats, own = FEWEST_KEPT * outputs * inputs, own_jacobian(model)
    if own and (jacobian is True or (jacobian is None and 8 * floats <= LARGEST_ARRAY_BYTES)):
        jacobian = own
    if jacobian is None or jacobian is False:
        return bound, None
    what = f"{FEWEST_KEPT} Jacobians of {outputs:,} outputs by {inputs:,} inputs"
    refuse_beyond_memory(what, floats, "thin the data and the outputs alike, or leave the Jacobian out")
    if jacobian is not True:
        return bound, _both(_function(bound), _function(adapter.bind(jacobian, "jacobian", prior, None)))
    wrapped = bound if isinstance(bound, FunctionModel) else FunctionModel(bound)
    return evolve(wrapped, source=_outputs_of(wrapped.source)), _function(bound)


def own_jacobian(model: object) -> Function | None:
    """A `ForwardModel`'s method. One that takes other arguments, as for an ODE's solver, is not meant."""
    method = getattr(model, "jacobian", None) if isinstance(model, ForwardModel) else None
    if method is None:
        return None
    try:
        inspect.signature(method).bind(None)
    except (TypeError, ValueError):
        return None
    return method


def _function(model: ForwardModel) -> Function:
    return model.function if isinstance(model, FunctionModel) else model.solve


def _outputs_of(model: Callable[..., Any]) -> Callable[..., Any]:
    def outputs(*arguments: Any, **keywords: Any) -> Any:
        both = model(*arguments, **keywords)
        return both[0] if isinstance(both, tuple | list) and len(both) == 2 else both

    return outputs


def _both(solve: Function, differentiate: Function) -> Function:
    def both(parameters: Array) -> Any:
        # The second function may change its argument, or overwrite the buffer that the first returned.
        if (outputs := copy.deepcopy(solve(parameters.copy()))) is None:
            return None
        try:
            return outputs, differentiate(parameters)
        except Exception as error:
            return outputs, " ".join("".join(traceback.format_exception_only(error)).split())

    return both
