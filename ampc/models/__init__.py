"""Models: the paper's two equations, and adapters for simulators outside Python."""

from ampc.models.base import ForwardModel
from ampc.models.command import CommandModel
from ampc.models.darcy import Darcy
from ampc.models.heat import FractionalHeat
from ampc.models.umbridge import UMBridgeModel

__all__ = ["CommandModel", "Darcy", "ForwardModel", "FractionalHeat", "UMBridgeModel"]
