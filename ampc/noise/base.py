"""What the shipped noises share, and `bind`, which joins any noise to the data."""

from abc import abstractmethod

import numpy as np

from ampc._support.arrays import Array, own_arithmetic, read_only
from ampc._support.data.labels import UNLABELLED, Labels
from ampc.noise.custom import CustomLikelihood, Noise
from ampc.noise.likelihood import Likelihood


class ShippedNoise(Noise):
    @own_arithmetic
    def log_likelihood(self, outputs: Array, data: Array) -> Array:
        """The log likelihood of each row of outputs, with any unknown levels integrated out."""
        return self._bind(read_only(data), UNLABELLED).log_likelihood(np.asarray(outputs, dtype=float))

    @abstractmethod
    def _bind(self, data: Array, labels: Labels) -> Likelihood: ...


def bind(noise: Noise, data: Array, labels: Labels = UNLABELLED) -> Likelihood:
    """The likelihood of these data under this noise."""
    if not isinstance(noise, Noise):
        wanted = f"{noise.__name__}(...)" if isinstance(noise, type) else "ampc.GaussianNoise(sd=0.1)"
        raise TypeError(f"noise is {noise!r}: give an instance of a Noise, such as {wanted}")
    # A subclass of a shipped noise that writes its own likelihood means it.
    if isinstance(noise, ShippedNoise) and type(noise).log_likelihood is ShippedNoise.log_likelihood:
        return noise._bind(data, labels)
    return CustomLikelihood.of(data, noise)
