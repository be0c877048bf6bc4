from .base import ForwardModel
from .external.column import OutputColumn
from .external.command import CommandModel
from .external.key import OutputKey
from .external.umbridge import UMBridgeModel
from .pde.darcy import Darcy
from .pde.heat import FractionalHeat

__all__ = [
    "CommandModel",
    "Darcy",
    "ForwardModel",
    "FractionalHeat",
    "OutputColumn",
    "OutputKey",
    "UMBridgeModel",
]
