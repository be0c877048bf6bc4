from .base import ForwardModel
from .command import CommandModel
from .darcy import Darcy
from .heat import FractionalHeat
from .umbridge import UMBridgeModel

__all__ = ["CommandModel", "Darcy", "ForwardModel", "FractionalHeat", "UMBridgeModel"]
