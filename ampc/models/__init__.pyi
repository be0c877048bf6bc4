from .base import ForwardModel
from .external.command import CommandModel
from .external.umbridge import UMBridgeModel
from .pde.darcy import Darcy
from .pde.heat import FractionalHeat

__all__ = ["CommandModel", "Darcy", "ForwardModel", "FractionalHeat", "UMBridgeModel"]
