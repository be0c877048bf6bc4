"""Models that stand for a simulator outside Python."""

from abc import abstractmethod

from ampc.models.base import ForwardModel


class Adapter(ForwardModel):
    """A model that can use what the problem knows, so that the user need not say it twice."""

    @abstractmethod
    def _bind(self, names: tuple[str, ...], outputs: int | None) -> ForwardModel:
        """A model for these names and this many outputs (if known), or an error if they cannot fit."""


def bind(model: ForwardModel, names: tuple[str, ...], outputs: int | None) -> ForwardModel:
    """Tell an adapter the prior's names and the data's size. Any other model comes back as it is."""
    return model._bind(names, outputs) if isinstance(model, Adapter) else model
