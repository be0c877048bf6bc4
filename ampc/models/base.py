"""What a model is, and how a user's function is called."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from attrs import evolve, field, frozen, validators
from numpy.typing import ArrayLike

from ampc._support.arrays import Array

if TYPE_CHECKING:  # A worker that loads a model needs no SciPy.
    from ampc.priors.prior import Prior


class ForwardModel(ABC):
    """A simulator. A subclass writes `solve`.

    It may also write `jacobian(parameters)`: the derivatives of the outputs, shaped (output, input), and
    a dict if the outputs are.

    Examples:
        >>> import ampc
        >>> class Line(ampc.ForwardModel):
        ...     def solve(self, parameters):
        ...         return [parameters[0], 2 * parameters[0]]
        ...
        ...     def jacobian(self, parameters):
        ...         return [[1], [2]]
        >>> ampc.testing.check_model(Line(), [3.0], workers=False)
        >>> Line()([3.0])
        [3.0, 6.0]
    """

    @abstractmethod
    def solve(self, parameters: Array) -> ArrayLike | Mapping[str, ArrayLike]:
        """The outputs for one 1-D array of parameters, fixed ones included, in the user's units.

        They are shaped like the data, and are a dict if the data are.
        """

    def __call__(self, parameters: Array) -> ArrayLike | Mapping[str, ArrayLike]:
        return self.solve(parameters)


@frozen
class FunctionModel(ForwardModel):
    """A user's function, as a model of one 1-D array of the free parameters.

    Attributes:
        fixed: The value at each fixed or tied place among the function's inputs.
        keywords: The place of each argument, if the function is called by name. A field's is a slice.
        hidden: The free parameters that it does not get.
        tied: For each tied input: its place, its leader's place and its factor.
    """

    source: Callable[..., Any] = field(validator=validators.is_callable())
    fixed: tuple[tuple[int, float], ...] = ()
    keywords: tuple[tuple[str, int | slice], ...] = field(default=(), hash=False)
    hidden: tuple[int, ...] = ()
    tied: tuple[tuple[int, int, float], ...] = ()

    @property
    def function(self) -> Callable[[Array], Any]:
        """The same as `solve`, in a form that a worker can load without ampc."""
        source, fixed, keywords, hidden, tied = self.source, self.fixed, self.keywords, self.hidden, self.tied
        if not (fixed or keywords or hidden):
            return source

        def function(parameters: Array) -> Any:
            values = list(parameters)
            for place in reversed(hidden):
                del values[place]
            for place, value in fixed:
                values.insert(place, value)
            for place, leader, factor in tied:
                values[place] = factor * values[leader]
            if keywords:
                given = {name: values[place] for name, place in keywords}
                return source(**{k: np.array(v) if isinstance(v, list) else v for k, v in given.items()})
            alike = values if np.ndim(parameters) == 1 else np.broadcast_arrays(*values)
            return source(np.array(alike, dtype=float))

        return function

    def solve(self, parameters: Array) -> Any:
        return self.function(parameters)


def as_model(
    model: object, argument: str, names: tuple[str, ...] = (), fixed: Mapping[str, float] | None = None
) -> ForwardModel:
    """A model of scalars with these names."""
    places = tuple((place, fixed[name]) for place, name in enumerate(names) if fixed and name in fixed)
    return _wrapped(model, argument, {name: place for place, name in enumerate(names)}, fixed=places)


def model_of(model: object, argument: str, prior: "Prior") -> ForwardModel:
    """A model of the prior's free parameters."""
    place = {name: index for index, name in enumerate(prior.all_names)}
    held = sorted((place[name], prior.fixed.get(name, 0.0)) for name in (*prior.fixed, *prior.tied))
    tied = tuple((place[name], place[tie.leader], tie.factor) for name, tie in prior.tied.items())
    return _wrapped(model, argument, prior.arguments, fixed=tuple(held), hidden=prior.hidden, tied=tied)


def _wrapped(model: object, argument: str, places: Mapping[str, int | slice], **inputs: Any) -> ForwardModel:
    if isinstance(model, type):
        raise TypeError(f"{argument} is the class {model.__name__}: pass an instance, {model.__name__}(...)")
    if not callable(model):
        raise TypeError(f"{argument} must be a function of one 1-D array or a ForwardModel, not {model!r}")
    names, plain = tuple(places), FunctionModel(model, **inputs)
    if isinstance(model, ForwardModel):
        return plain if plain.fixed or plain.hidden else model
    if _accepts(model, None) and not _wraps_by_name(model, names):
        return plain
    signature = inspect.signature(model)
    # A constraint may well concern only some parameters, but a model that lacks one has a slip in it.
    named = [name for name in names if name in signature.parameters] if argument == "constraint" else []
    for chosen in (names, named):
        if chosen and _accepts(model, **dict.fromkeys(chosen)):
            return evolve(plain, keywords=tuple((name, places[name]) for name in chosen))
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
