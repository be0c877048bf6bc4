"""How data scatter about a model's outputs. Each noise stands beside its likelihood."""

from ampc.noise.base import bind
from ampc.noise.custom import Noise
from ampc.noise.gaussian import GaussianNoise, LogNormalNoise
from ampc.noise.negative_binomial import NegativeBinomialNoise
from ampc.noise.poisson import PoissonNoise
from ampc.noise.student import StudentTNoise

__all__ = [
    "GaussianNoise",
    "LogNormalNoise",
    "NegativeBinomialNoise",
    "Noise",
    "PoissonNoise",
    "StudentTNoise",
    "bind",
]
