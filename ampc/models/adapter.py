"""Models that stand for a simulator outside Python."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Self

import numpy as np

from ampc._support.arrays import Array
from ampc._support.data.layout import PLAIN, Layout
from ampc.models.base import ForwardModel, FunctionModel, model_of

if TYPE_CHECKING:  # A worker that loads an adapter needs no SciPy.
    from ampc.priors.prior import Prior

# So many draws and their mirror images reach about two sds to each side.
_PROBES = 16


class Adapter(ForwardModel):
    """A model that can use what the problem knows, so that the user need not say it twice."""

    @abstractmethod
    def _bind(self, names: tuple[str, ...], outputs: int | None) -> ForwardModel:
        """A model for these names and this many outputs (if known), or an error if they cannot fit."""

    def _bind_sets(self, names: tuple[str, ...], sizes: Mapping[str, int]) -> ForwardModel:
        """The same for a dict of data, with the size of each set."""
        return self._bind(names, sum(sizes.values()))

    def _told(
        self,
        fields: Mapping[str, Sequence[str]] | None = None,
        spellings: Mapping[str, str] | None = None,
        spare: Collection[str] = (),
    ) -> Self:
        """A model that knows more of the names that it will be bound to. What it was told first stands.

        Args:
            fields: The names of each field's points.
            spellings: Fixed values, as the user wrote them.
            spare: Parameters that the simulator need not take, since others are tied to them.
        """
        return self

    def _refuse_prior(self, extent: Callable[[], Sequence[Array]]) -> None:
        """Raise ValueError if the simulator cannot be handed a prior of these low, middle and high values."""

    def _cautions(self, rows: Array) -> tuple[str, ...]:
        """Warnings about how the simulator is handed these posterior draws."""
        return ()

    def _refuse(self, parameters: Array) -> None:
        """Raise ValueError if a run failed here through a mistake of the user's, which must stop the job."""


def bind(model: object, argument: str, prior: "Prior", layout: Layout | None) -> ForwardModel:
    """What the user gave, as a model of the free parameters. An adapter learns the names and data's size."""
    if isinstance(model, Adapter):
        sizes = {key: math.prod(shape) for key, shape in layout.shapes.items()} if layout else {}
        keyed = layout is not None and layout.keyed
        model = model._told(
            {
                name: prior.all_names[place]
                for name, place in prior.arguments.items()
                if isinstance(place, slice)
            },
            {name: str(value) for name, value in prior.fixed.items() if isinstance(value, int)},
            {tie.leader for tie in prior.tied.values()},
        )
        names = prior.all_names
        model = model._bind_sets(names, sizes) if keyed else model._bind(names, sizes.get(PLAIN))
        if isinstance(model, Adapter):
            model._refuse_prior(lambda: _extent(prior))
    return model_of(model, argument, prior)


def _extent(prior: "Prior") -> Sequence[Array]:
    """A low value, the median and a high value of each of the model's inputs."""
    scores = np.random.default_rng(0).standard_normal((_PROBES, prior.size))
    inputs = prior.with_fixed(prior.to_user(prior.space.from_scores(np.r_[0 * scores[:1], scores, -scores])))
    return inputs.min(axis=0), inputs[0], inputs.max(axis=0)


def adapter_of(model: ForwardModel) -> Adapter | None:
    """The adapter behind a bound model. It takes the fixed parameters too."""
    source = model.source if isinstance(model, FunctionModel) else model
    return source if isinstance(source, Adapter) else None
