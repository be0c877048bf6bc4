"""What a model is."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable

from attrs import field, frozen, validators
from numpy.typing import ArrayLike

from ampc._support.arrays import Array


class ForwardModel(ABC):
    """A simulator. A subclass writes `solve`."""

    @abstractmethod
    def solve(self, parameters: Array) -> ArrayLike:
        """The outputs, shaped like the data, for one 1-D array of parameters in the user's units."""

    def __call__(self, parameters: Array) -> ArrayLike:
        return self.solve(parameters)


@frozen
class FunctionModel(ForwardModel):
    """A plain function of one 1-D array, as a model."""

    function: Callable[[Array], ArrayLike] = field(validator=validators.is_callable())

    def solve(self, parameters: Array) -> ArrayLike:
        return self.function(parameters)


def as_model(model: object, argument: str) -> ForwardModel:
    if isinstance(model, ForwardModel):
        return model
    if isinstance(model, type):
        raise TypeError(f"{argument} is the class {model.__name__}: pass an instance, {model.__name__}(...)")
    if not callable(model):
        raise TypeError(f"{argument} must be a function of one 1-D array or a ForwardModel, not {model!r}")
    if not _takes_one_argument(model):
        raise TypeError(
            f"{argument} takes {inspect.signature(model)}, but is called with one 1-D array of all the "
            "parameters: pass lambda parameters: model(*parameters)"
        )
    return FunctionModel(model)


def _takes_one_argument(function: Callable[..., object]) -> bool:
    try:
        # A decorator may supply arguments of the function that it wraps.
        inspect.signature(function, follow_wrapped=False).bind(None)
    except ValueError:  # a compiled function may not say what it takes
        return True
    except TypeError:
        return False
    return True
