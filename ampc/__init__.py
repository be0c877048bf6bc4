"""Bayesian calibration of slow simulators in few runs, with a checked verdict."""

from ampc import diagnostics, models, plotting
from ampc._version import __version__
from ampc.diagnostics.verdict import CalibrationWarning, ConvergenceWarning
from ampc.evaluation.database import StoreError
from ampc.evaluation.failures import ModelError
from ampc.evaluation.store import Store
from ampc.evaluation.table import RunTable
from ampc.inference import sample
from ampc.models import CommandModel, ForwardModel, UMBridgeModel
from ampc.noise import GaussianNoise, LogNormalNoise, Noise, PoissonNoise, StudentTNoise
from ampc.problem import Problem
from ampc.refinement.base import RefinementPolicy, RefinementState
from ampc.refinement.variance import VarianceReduction
from ampc.result import Result, load
from ampc.samplers.proposals.base import Proposal
from ampc.space import Space
from ampc.surrogates.base import Surrogate
from ampc.surrogates.kriging import Kriging

__all__ = [
    "CalibrationWarning",
    "CommandModel",
    "ConvergenceWarning",
    "ForwardModel",
    "GaussianNoise",
    "Kriging",
    "LogNormalNoise",
    "ModelError",
    "Noise",
    "PoissonNoise",
    "Problem",
    "Proposal",
    "RefinementPolicy",
    "RefinementState",
    "Result",
    "RunTable",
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
]
