"""Bayesian calibration of slow simulators in few runs, with a checked verdict."""

from ampc import diagnostics, models, plotting, testing
from ampc._version import __version__
from ampc.analysis import sensitivity
from ampc.diagnostics.verdict import CalibrationWarning, ConvergenceWarning
from ampc.evaluation.database import StoreError
from ampc.evaluation.failures import ModelError
from ampc.evaluation.store import Store
from ampc.evaluation.table import RunTable
from ampc.inference import sample
from ampc.models import CommandModel, ForwardModel, UMBridgeModel
from ampc.noise import GaussianNoise, LogNormalNoise, Noise, PoissonNoise, StudentTNoise
from ampc.problem import Problem
from ampc.refinement.ball import ShrinkingBall
from ampc.refinement.base import RefinementPolicy, RefinementState
from ampc.refinement.ellipsoid import Ellipsoid
from ampc.refinement.variance import VarianceReduction
from ampc.result import Result, load
from ampc.samplers.adaptive import AMPC
from ampc.samplers.direct import DirectMCMC
from ampc.samplers.prior_chaos import PriorChaosMCMC
from ampc.samplers.proposals.base import Proposal
from ampc.samplers.proposals.crank_nicolson import CrankNicolson
from ampc.samplers.proposals.walks import AdaptiveMetropolis, DifferentialEvolution, RandomWalk
from ampc.space import Space
from ampc.surrogates.base import Surrogate
from ampc.surrogates.chaos import PolynomialChaos
from ampc.surrogates.kriging import Kriging
from ampc.surrogates.multi_fidelity import MultiFidelity
from ampc.surrogates.sobol import Sensitivity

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
