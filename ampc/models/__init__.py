"""Models: the paper's two equations, and adapters for simulators outside Python."""

from ampc.models.base import ForwardModel
from ampc.models.darcy import Darcy
from ampc.models.heat import FractionalHeat

__all__ = ["Darcy", "ForwardModel", "FractionalHeat"]
