"""What the calibrated model says about the data."""

from typing import Literal

import numpy as np
from attrs import Factory, converters, field, frozen

from ampc._support.arrays import Array, read_only


@frozen(eq=False, kw_only=True, repr=False)
class Predictive:
    """Predictions at every `thin`-th draw, each shaped (chain, kept draw, *data.shape).

    They come from the surrogate, unless `source` says otherwise, and cost no run of the model.
    Entries are NaN where the data are missing.

    Attributes:
        outputs: The model's outputs, without noise.
        observations: Outputs with noise added: data that might have been seen. None for a custom
            `Noise` that cannot simulate.
        log_likelihood: Each observation's log likelihood. None for a custom `Noise` that gives no
            pointwise terms.
        thin: These belong to `result.draws[:, ::thin]`. It is 1 unless an array would then hold over
            two million numbers. A saved file keeps fewer of a large result's.
        source: "surrogate", or "model" where every output is that of a true run.
    """

    outputs: Array = field(converter=read_only)
    observations: Array | None = field(converter=converters.optional(read_only))
    log_likelihood: Array | None = field(converter=converters.optional(read_only))
    thin: int
    source: Literal["surrogate", "model"]

    def __repr__(self) -> str:
        return f"<Predictive: {np.prod(self.outputs.shape[:2])} draws from the {self.source}>"


@frozen(eq=False, kw_only=True)
class BestFit:
    """The run of the true model with the highest likelihood.

    Attributes:
        parameters: Its parameters, in the prior's order, without the fixed ones.
        outputs: What the model gave there, shaped like the data.
        log_likelihood: Its log likelihood, with any unknown noise level integrated out.
        inputs: All that the model was given, with the fixed parameters in their places.
        extras: The outputs that are not fitted, by key.
    """

    parameters: Array = field(converter=read_only)
    outputs: Array = field(converter=read_only)
    log_likelihood: float
    inputs: Array = field(converter=read_only, default=Factory(lambda self: self.parameters, takes_self=True))
    extras: dict[str, Array] = Factory(dict)
