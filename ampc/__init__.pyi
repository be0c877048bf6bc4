from . import diagnostics, models, plotting, testing
from ._support.version import __version__
from ._support.warning_types import CalibrationWarning, ConvergenceWarning
from .evaluation.failures import ModelError
from .inference.result import Result, load
from .inference.sample import sample
from .inference.sensitivity import sensitivity
from .jobs.reading import read_job
from .models import CommandModel, ForwardModel, UMBridgeModel
from .noise.base import Noise
from .noise.gaussian import GaussianNoise, LogNormalNoise
from .noise.negative_binomial import NegativeBinomialNoise
from .noise.poisson import PoissonNoise
from .noise.student import StudentTNoise
from .priors.field import RandomField
from .priors.space import Space
from .problem import Problem
from .refinement.ball import ShrinkingBall
from .refinement.base import RefinementPolicy, RefinementState
from .refinement.ellipsoid import Ellipsoid
from .refinement.variance import VarianceReduction
from .result.forecast import Forecast
from .samplers.ensemble import EnsembleSmoother
from .samplers.mcmc.proposals.base import Proposal
from .samplers.mcmc.proposals.crank_nicolson import CrankNicolson
from .samplers.mcmc.proposals.walks import AdaptiveMetropolis, DifferentialEvolution, RandomWalk
from .samplers.paper.adaptive import AMPC
from .samplers.paper.direct import DirectMCMC
from .samplers.paper.prior_chaos import PriorChaosMCMC
from .store.database import StoreError
from .store.store import Store
from .store.table import RunTable
from .surrogates.base import Surrogate
from .surrogates.chaos.expansion import PolynomialChaos
from .surrogates.chaos.sobol import Sensitivity
from .surrogates.gradient_kriging.kriging import GradientKriging
from .surrogates.kriging.kriging import Kriging
from .surrogates.multi_fidelity import MultiFidelity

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
    "EnsembleSmoother",
    "Forecast",
    "ForwardModel",
    "GaussianNoise",
    "GradientKriging",
    "Kriging",
    "LogNormalNoise",
    "ModelError",
    "MultiFidelity",
    "NegativeBinomialNoise",
    "Noise",
    "PoissonNoise",
    "PolynomialChaos",
    "PriorChaosMCMC",
    "Problem",
    "Proposal",
    "RandomField",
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
    "read_job",
    "sample",
    "sensitivity",
    "testing",
]
