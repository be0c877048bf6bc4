from . import diagnostics, models, plotting, testing
from ._version import __version__
from .analysis import sensitivity
from .diagnostics.verdict import CalibrationWarning, ConvergenceWarning
from .evaluation.database import StoreError
from .evaluation.failures import ModelError
from .evaluation.store import Store
from .evaluation.table import RunTable
from .inference import sample
from .models import CommandModel, ForwardModel, UMBridgeModel
from .noise import GaussianNoise, LogNormalNoise, Noise, PoissonNoise, StudentTNoise
from .problem import Problem
from .refinement.ball import ShrinkingBall
from .refinement.base import RefinementPolicy, RefinementState
from .refinement.ellipsoid import Ellipsoid
from .refinement.variance import VarianceReduction
from .result import Result, load
from .samplers.adaptive import AMPC
from .samplers.direct import DirectMCMC
from .samplers.prior_chaos import PriorChaosMCMC
from .samplers.proposals.base import Proposal
from .samplers.proposals.crank_nicolson import CrankNicolson
from .samplers.proposals.walks import AdaptiveMetropolis, DifferentialEvolution, RandomWalk
from .space import Space
from .surrogates.base import Surrogate
from .surrogates.chaos import PolynomialChaos
from .surrogates.kriging import Kriging
from .surrogates.multi_fidelity import MultiFidelity
from .surrogates.sobol import Sensitivity

__all__ = [
    "AMPC",
    "AdaptiveMetropolis",
    "CalibrationWarning",
    "CommandModel",
    "ConvergenceWarning",
    "CrankNicolson",
    "DifferentialEvolution",
    "DirectMCMC",
    "Ellipsoid",
    "ForwardModel",
    "GaussianNoise",
    "Kriging",
    "LogNormalNoise",
    "ModelError",
    "MultiFidelity",
    "Noise",
    "PoissonNoise",
    "PolynomialChaos",
    "PriorChaosMCMC",
    "Problem",
    "Proposal",
    "RandomWalk",
    "RefinementPolicy",
    "RefinementState",
    "Result",
    "RunTable",
    "Sensitivity",
    "ShrinkingBall",
    "Space",
    "Store",
    "StoreError",
    "StudentTNoise",
    "Surrogate",
    "UMBridgeModel",
    "VarianceReduction",
    "__version__",
    "diagnostics",
    "load",
    "models",
    "plotting",
    "sample",
    "sensitivity",
    "testing",
]
