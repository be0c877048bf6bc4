"""The user's own likelihood."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array, read_only
from ampc.noise.densities.probed import Probed
from ampc.noise.likelihood import Likelihood


class Noise(ABC):
    """How data scatter about a model's outputs. A subclass writes `log_likelihood`.

    In every method `data` is flat, without its missing entries, and `outputs` has one row of the
    same length for each of many runs. The other methods are optional.

    A subclass with parameters of its own sets `priors = {"name": distribution}`. `log_likelihood`,
    `pointwise` and `simulate` then get each as a keyword, shaped (rows, 1), and the log likelihood must
    include every term that depends on them. The methods for transforms and residuals may take them too,
    and get the priors' medians, since the surrogate does not depend on them.
    """

    @abstractmethod
    def log_likelihood(self, outputs: Array, data: Array) -> Array:
        """log p(data | outputs) for each row. Constants matter only for the evidence."""

    def transform(self, outputs: Array) -> Array:
        """The outputs on a scale where the model is smoother, such as their logs. It saves runs."""
        return outputs

    def inverse_transform(self, transformed: Array) -> Array:
        """The inverse of `transform`, which must come with it."""
        return transformed

    def residuals(self, outputs: Array, data: Array, **unknowns: Array) -> Array:
        """What the surrogate fits: by default, the transformed outputs minus the transformed data.

        It saves runs if these are about standard normal under the noise.
        """
        return _call(self.transform, unknowns, outputs) - self._origin(data, unknowns)

    def inverse_residuals(self, residuals: Array, data: Array, **unknowns: Array) -> Array:
        """The outputs with these residuals, which must come with `residuals`."""
        return _call(self.inverse_transform, unknowns, residuals + self._origin(data, unknowns))

    def pointwise(self, outputs: Array, data: Array, **unknowns: Array) -> Array | None:
        """Each observation's log likelihood, shaped like `outputs`. It enables ArviZ's `loo`."""
        return None

    def simulate(self, outputs: Array, rng: np.random.Generator, **unknowns: Array) -> Array | None:
        """New data for each row of outputs. It enables predictive draws with noise."""
        return None

    def _origin(self, data: Array, unknowns: dict[str, Array]) -> Array:
        # The transform may have no value at an observation, as the log has none at a count of 0.
        transformed = _call(self.transform, {name: each[:1] for name, each in unknowns.items()}, data[None])[
            0
        ]
        return np.where(np.isfinite(transformed), transformed, 0.0)


def _call(method: Callable[..., Any], unknowns: dict[str, Array], *arguments: Any) -> Any:
    """Call a method with those of the unknowns that it takes."""
    if unknowns and (taken := _keywords(getattr(method, "__func__", method))) is not None:
        unknowns = {name: each for name, each in unknowns.items() if name in taken}
    return method(*arguments, **unknowns)


@lru_cache
def _keywords(function: Callable[..., Any]) -> frozenset[str] | None:
    """None if it takes any."""
    parameters = inspect.signature(function).parameters
    return (
        None if any(each.kind is each.VAR_KEYWORD for each in parameters.values()) else frozenset(parameters)
    )


@frozen(eq=False)
class Given(Noise):
    """A noise with parameters of its own, as one without: at `values`, with residuals at the `usual` ones.

    Each value is one number, or one for each row.
    """

    noise: Noise
    values: Mapping[str, Any]
    usual: Mapping[str, float]

    def log_likelihood(self, outputs: Array, data: Array) -> Array:
        return self.noise.log_likelihood(outputs, data, **_columns(self.values, outputs))

    def residuals(self, outputs: Array, data: Array, **_: Array) -> Array:
        return _call(self.noise.residuals, _columns(self.usual, outputs), outputs, data)

    def inverse_residuals(self, residuals: Array, data: Array, **_: Array) -> Array:
        return _call(self.noise.inverse_residuals, _columns(self.usual, residuals), residuals, data)

    def pointwise(self, outputs: Array, data: Array, **_: Array) -> Array | None:
        return _call(self.noise.pointwise, _columns(self.values, outputs), outputs, data)

    def simulate(self, outputs: Array, rng: np.random.Generator, **_: Array) -> Array | None:
        return _call(self.noise.simulate, _columns(self.values, outputs), outputs, rng)


def _columns(values: Mapping[str, Any], rows: Array) -> dict[str, Array]:
    return {name: np.full(len(rows), each, dtype=float)[:, None] for name, each in values.items()}


def name_of(noise: Noise) -> str:
    return type(noise.noise if isinstance(noise, Given) else noise).__name__


@frozen(eq=False)
class CustomLikelihood(Likelihood):
    """A `Noise`, joined to the data through its public methods alone."""

    noise: Noise

    @classmethod
    def of(cls, data: Array, noise: Noise) -> Self:
        observations = read_only(data[~np.isnan(data)])
        outputs = outputs_near(observations)
        with np.errstate(all="ignore"):
            _check_vectorised(noise, outputs, observations)
            residuals = _checked_residuals(noise, outputs, observations)
            _check_optional(noise, outputs, observations)
        typical = abs(residuals).mean(axis=0)
        sizes = np.where(typical > 0, typical, typical.max() or 1.0)
        return cls(data, Probed(partial(_log_density, noise, observations), sizes), noise)

    def _residuals(self, outputs: Array) -> Array:
        rows = np.array(outputs, ndmin=2)  # a copy, which the user's method may change
        return np.reshape(self.noise.residuals(rows, self.observations), outputs.shape)

    def _outputs(self, residuals: Array) -> Array:
        rows = np.array(residuals, ndmin=2)
        return np.reshape(self.noise.inverse_residuals(rows, self.observations), residuals.shape)

    def _pointwise(self, outputs: Array, levels: Array) -> Array | None:
        terms = self.noise.pointwise(outputs.copy(), self.observations)
        return _shaped(self.noise, "pointwise", terms, outputs)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None:
        return _shaped(self.noise, "simulate", self.noise.simulate(outputs.copy(), rng), outputs)


def _shaped(noise: Noise, method: str, values: Array | None, outputs: Array) -> Array | None:
    if values is not None and np.shape(values) != outputs.shape:
        raise ValueError(
            f"{name_of(noise)}.{method} returned shape {np.shape(values)}: "
            f"it must return the outputs' shape, {outputs.shape}"
        )
    return None if values is None else np.asarray(values, dtype=float)


def outputs_near(observations: Array) -> Array:
    """A few rows of outputs that any noise should accept, as they lie within the data's range."""
    # Not the mean, which would give every row the same sum.
    centre = (
        (observations.mean() + observations.max()) / 2 if np.ptp(observations) else observations[0] / 2 or 1
    )
    shares = np.linspace(0.01, 0.05, 4 if len(observations) == 3 else 3)  # never a square array
    return observations + shares[:, None] * (centre - observations)


def _log_density(noise: Noise, observations: Array, residuals: Array) -> Array:
    return noise.log_likelihood(noise.inverse_residuals(residuals.copy(), observations), observations)


def _check_vectorised(noise: Noise, outputs: Array, observations: Array) -> None:
    rule = (
        f"{name_of(noise)}.log_likelihood must give one number for each row of outputs, as with "
        f".sum(axis=-1). For outputs of shape {outputs.shape} and data of shape {observations.shape}"
    )
    try:
        together = np.asarray(noise.log_likelihood(outputs.copy(), observations), dtype=float)
        apart = [noise.log_likelihood(row[None].copy(), observations) for row in outputs]
    except Exception as error:
        raise ValueError(f"{rule}, it raised {error!r}") from error
    if together.shape != (len(outputs),):
        raise ValueError(f"{rule}, it returned shape {together.shape}")
    if not np.allclose(together, np.ravel(apart), rtol=1e-6, atol=1e-9, equal_nan=True):
        raise ValueError(f"{rule}, it returned {together}, but {np.ravel(apart)} for the rows one at a time")


def _check_optional(noise: Noise, outputs: Array, observations: Array) -> None:
    """A job calls these methods only once its runs are spent, which is too late to learn of a slip."""
    _shaped(noise, "pointwise", noise.pointwise(outputs.copy(), observations), outputs)
    # Outputs that the likelihood rules out, such as a chance above 1, need not be fit to simulate.
    if np.isfinite(noise.log_likelihood(outputs.copy(), observations)).all():
        _shaped(noise, "simulate", noise.simulate(outputs.copy(), np.random.default_rng(0)), outputs)


def _checked_residuals(noise: Noise, outputs: Array, observations: Array) -> Array:
    """The finite residuals of these outputs, with 0 for the others, once they are known to invert."""
    residuals = np.asarray(noise.residuals(outputs.copy(), observations), dtype=float)
    if residuals.shape == outputs.shape:
        finite = np.isfinite(residuals)
        restored = np.asarray(noise.inverse_residuals(residuals.copy(), observations))
        if np.allclose(restored[finite], outputs[finite], rtol=1e-6, atol=1e-9 * abs(outputs).max()):
            return np.where(finite, residuals, 0.0)
    raise ValueError(
        f"{name_of(noise)} does not get its outputs back from their residuals: write "
        "inverse_transform with transform, and inverse_residuals with residuals, and keep the outputs' shape"
    )
