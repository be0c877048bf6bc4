"""What a model is, and how a user's function is called."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from attrs import field, frozen, validators
from numpy.typing import ArrayLike

from ampc._support.arrays import Array


class ForwardModel(ABC):
    """A simulator. A subclass writes `solve`."""

    @abstractmethod
    def solve(self, parameters: Array) -> ArrayLike | Mapping[str, ArrayLike]:
        """The outputs for one 1-D array of parameters, fixed ones included, in the user's units.

        They are shaped like the data, and are a dict if the data are.
        """

    def __call__(self, parameters: Array) -> ArrayLike | Mapping[str, ArrayLike]:
        return self.solve(parameters)


@frozen
class FunctionModel(ForwardModel):
    """A user's function, as a model of one 1-D array of the parameters that are not fixed.

    Attributes:
        fixed: The value at each fixed place among all the parameters.
        keywords: The place of each argument, if the function is called by name.
    """

    source: Callable[..., Any] = field(validator=validators.is_callable())
    fixed: tuple[tuple[int, float], ...] = ()
    keywords: tuple[tuple[str, int], ...] = ()

    @property
    def function(self) -> Callable[[Array], Any]:
        """The same as `solve`, in a form that a worker can load without ampc."""
        source, fixed, keywords = self.source, self.fixed, self.keywords
        if not fixed and not keywords:
            return source

        def function(parameters: Array) -> Any:
            values = list(parameters)
            for place, value in fixed:
                values.insert(place, value)
            if keywords:
                return source(**{name: values[place] for name, place in keywords})
            return source(np.array(np.broadcast_arrays(*values), dtype=float))

        return function

    def solve(self, parameters: Array) -> Any:
        return self.function(parameters)


def as_model(
    model: object, argument: str, names: tuple[str, ...] = (), fixed: Mapping[str, float] | None = None
) -> ForwardModel:
    """A model of the free parameters. `names` has the fixed ones too, each in its place."""
    places = tuple((place, fixed[name]) for place, name in enumerate(names) if fixed and name in fixed)
    if isinstance(model, ForwardModel):
        return FunctionModel(model, places) if places else model
    if isinstance(model, type):
        raise TypeError(f"{argument} is the class {model.__name__}: pass an instance, {model.__name__}(...)")
    if not callable(model):
        raise TypeError(f"{argument} must be a function of one 1-D array or a ForwardModel, not {model!r}")
    if _accepts(model, None) and not _wraps_by_name(model, names):
        return FunctionModel(model, places)
    signature = inspect.signature(model)
    # A constraint may well concern only some parameters, but a model that lacks one has a slip in it.
    named = [name for name in names if name in signature.parameters] if argument == "constraint" else []
    for chosen in (names, named):
        if chosen and _accepts(model, **dict.fromkeys(chosen)):
            return FunctionModel(model, places, tuple((name, names.index(name)) for name in chosen))
    by_name = f"name its arguments {list(names)} as the prior does, or " if names else ""
    raise TypeError(
        f"{argument} takes {signature}, but is called with one 1-D array of all the parameters, or with "
        f"each by name: {by_name}pass lambda parameters: {argument}(*parameters)"
    )


def _wraps_by_name(function: Callable[..., object], names: tuple[str, ...]) -> bool:
    """Whether a decorator's (*args, **kwargs) hides a function whose arguments are just these names."""
    inner = inspect.unwrap(function)
    if inner is function or _accepts(inner, None) or not _accepts(function, **dict.fromkeys(names)):
        return False
    return _accepts(inner, **dict.fromkeys(names))


def _accepts(function: Callable[..., object], /, *arguments: None, **keywords: None) -> bool:
    try:
        # A decorator may supply arguments of the function that it wraps.
        inspect.signature(function, follow_wrapped=False).bind(*arguments, **keywords)
    except ValueError:  # a compiled function may not say what it takes
        return True
    except TypeError:
        return False
    return True
