"""What is asked: a model, a prior, data and their noise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats, fingerprint, refuse_entries, same_layout
from ampc._support.limits import MOST_OUTPUTS
from ampc.models import adapter
from ampc.models.base import ForwardModel, as_model
from ampc.noise.base import Noise, bind
from ampc.noise.likelihood import Likelihood
from ampc.priors.prior import Prior


@frozen(eq=False, init=False, repr=False)
class Problem:
    """A calibration problem, checked when it is built. Building it never runs the model.

    Args:
        model: A function of one 1-D array of parameters, or a `ForwardModel`. It returns outputs
            shaped like the data.
        prior: A dict from names to continuous scipy distributions, in the order that the model
            expects, or a sequence of distributions, which are named x0, x1 and so on. A tuple of
            names takes a `stats.multivariate_normal`.
        data: The observations, in any shape. NaN and masked entries are left out as missing.
        noise: How the data scatter about the model's outputs, such as `GaussianNoise(sd=0.1)`.

    Attributes:
        likelihood: The noise joined to the data. Its `log_likelihood` takes rows of flat outputs.
    """

    model: ForwardModel
    prior: Prior
    data: Array
    noise: Noise
    likelihood: Likelihood = field(init=False)

    def __init__(
        self,
        model: ForwardModel | Callable[[Array], ArrayLike],
        prior: Mapping[Any, Any] | Sequence[Any] | Prior,
        data: ArrayLike,
        noise: Noise,
    ) -> None:
        prior, data = Prior.of(prior), _observations(data)
        model = adapter.bind(as_model(model, "model"), prior.names, data.size)
        self.__attrs_init__(model, prior, data, noise)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "likelihood", bind(self.noise, self.data))
        for name in self.likelihood.level_names:
            if name in self.prior.names:
                raise ValueError(f"prior has the name {name!r}, as has an unknown noise level: rename it")

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, and then those of the unknown noise levels."""
        return self.prior.names + self.likelihood.level_names

    def _flatten(self, output: Any, model: str = "the model") -> Array:
        """A flat float copy of one run's output. None, or a lone NaN or inf, gives NaN throughout."""
        values = as_floats(output, f"{model}'s output")
        if values.ndim == 0 and not np.isfinite(values):
            return np.full(self.data.size, np.nan)
        if not same_layout(values.shape, self.data.shape):
            raise ValueError(
                f"{model} returned shape {values.shape}, but data has shape {self.data.shape}: "
                "return one output for each entry of the data, in the same layout"
            )
        return values.ravel()

    def _fingerprint(self) -> str:
        """A hash of the prior, the data and the noise, the same in every process."""
        parts = self.prior.fingerprint(), type(self.noise).__name__, self.likelihood.fingerprint()
        return fingerprint((*parts, self.data.shape))

    def __repr__(self) -> str:
        return f"<Problem: {', '.join(self.names)} from {self.likelihood.size} observations>"


def _observations(data: ArrayLike) -> Array:
    values = as_floats(data, "data")
    if values.size > MOST_OUTPUTS:
        raise ValueError(
            f"data has {values.size:,} entries, and the limit is {MOST_OUTPUTS:,}: "
            "average or thin the data and the model's outputs alike"
        )
    refuse_entries(np.isinf(values), values, "data", "data must be finite, and NaN marks a missing entry")
    if np.isnan(values).all():
        raise ValueError(f"data of shape {values.shape} is empty or all missing: give at least one number")
    return read_only(values)
