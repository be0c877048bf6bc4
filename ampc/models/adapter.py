"""Models that stand for a simulator outside Python."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

from ampc._support.arrays import Array
from ampc._support.layout import PLAIN, Layout
from ampc.models.base import ForwardModel, FunctionModel, model_of

if TYPE_CHECKING:  # A worker that loads an adapter needs no SciPy.
    from ampc.priors.prior import Prior


class Adapter(ForwardModel):
    """A model that can use what the problem knows, so that the user need not say it twice."""

    @abstractmethod
    def _bind(self, names: tuple[str, ...], outputs: int | None) -> ForwardModel:
        """A model for these names and this many outputs (if known), or an error if they cannot fit."""

    def _bind_sets(self, names: tuple[str, ...], sizes: Mapping[str, int]) -> ForwardModel:
        """The same for a dict of data, with the size of each set."""
        return self._bind(names, sum(sizes.values()))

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
        model = (
            model._bind_sets(prior.all_names, sizes)
            if keyed
            else model._bind(prior.all_names, sizes.get(PLAIN))
        )
    return model_of(model, argument, prior)


def adapter_of(model: ForwardModel) -> Adapter | None:
    """The adapter behind a bound model. It takes the fixed parameters too."""
    source = model.source if isinstance(model, FunctionModel) else model
    return source if isinstance(source, Adapter) else None
