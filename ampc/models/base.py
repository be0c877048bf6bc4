"""What a model is."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from attrs import field, frozen, validators
from numpy.typing import ArrayLike

from ampc._arrays import Array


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
    return FunctionModel(model)
