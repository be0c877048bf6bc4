"""The user's own likelihood."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc.noise.likelihood import STEP, MarginalLikelihood
from ampc.noise.probing import Probed
from ampc.noise.unknowns.priors import Unknown, Unknowns
from ampc.noise.unknowns.quadrature import differences, stencil
from ampc.priors.distributions import Distribution

# A likelihood may build a covariance matrix for each row, and this many entries of those take 32 MB.
_MATRIX_ENTRIES = 2**22
# The step of the differences that give a Hessian, in units of the noise. It smooths over kinks.
_WIDE_STEP = 0.25
_TAKEN_NAMES = ("outputs", "data", "rng", "chain", "draw")


class Noise(ABC):
    """How data scatter about a model's outputs. A subclass writes `log_likelihood`.

    In every method `data` is flat, without its missing entries, and `outputs` has one row of the
    same length for each of many runs. The other methods are optional.

    A subclass with parameters of its own sets `priors = {"name": distribution}`. `log_likelihood`,
    `pointwise` and `simulate` then get each as a keyword, shaped (rows, 1), and the log likelihood must
    include every term that depends on them. The methods for transforms and residuals may take them too,
    and get the priors' medians, since the surrogate does not depend on them.

    Examples:
        >>> import ampc
        >>> class Laplace(ampc.Noise):
        ...     def log_likelihood(self, outputs, data):
        ...         return -abs(outputs - data).sum(axis=-1) / 0.1
        >>> ampc.testing.check_noise(Laplace(), [1.0, 2.5])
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
class CustomLikelihood(MarginalLikelihood):
    """A `Noise`, joined to the data through its public methods. `fixed` are the numbers among its priors."""

    noise: Noise
    fixed: dict[str, float]
    quick_slopes: ClassVar[bool] = False

    @classmethod
    def of(cls, data: Array, noise: Noise) -> Self:
        priors, name, unknowns, fixed = getattr(noise, "priors", None), type(noise).__name__, {}, {}
        for key, prior in priors.items() if isinstance(priors, Mapping) else ():
            if not isinstance(key, str) or not key.isidentifier() or key in _TAKEN_NAMES:
                raise ValueError(
                    f"{name}.priors has the name {key!r}: choose one that can be a keyword of its own"
                )
            if isinstance(prior, int | float | np.number):
                fixed[key] = float(prior)
            else:
                prior = Distribution.of(prior, f"{name}.priors[{key!r}]")
                unknowns[key] = Unknown.positive(prior) if prior.low >= 0 else Unknown.within(prior)
        likelihood = cls(data, noise, fixed, unknowns=Unknowns(unknowns))
        with np.errstate(all="ignore"):
            likelihood._check(outputs_near(likelihood.observations))
        return likelihood

    @property
    def single_peaked(self) -> bool:
        return False

    def call(self, method: str, rows: Array, other: Any, values: Array | None = None) -> Any:
        """A method of the noise, on a copy of the rows, with the unknowns at `values` or their medians."""
        values = self._medians if values is None else values
        given = self.fixed | dict(zip(self.level_names, values.T, strict=True))
        columns = {name: np.full(len(rows), each, dtype=float)[:, None] for name, each in given.items()}
        if method == "log_likelihood":  # It must take them all.
            return self.noise.log_likelihood(rows.copy(), other, **columns)
        answer = _call(getattr(self.noise, method), columns, rows.copy(), other)
        if answer is not None and np.shape(answer) != rows.shape:
            raise ValueError(
                f"{type(self.noise).__name__}.{method} returned shape {np.shape(answer)}: "
                f"it must return the outputs' shape, {rows.shape}"
            )
        return None if answer is None else np.asarray(answer, dtype=float)

    def log_density_at(self, residuals: Array, values: Array) -> Array:
        logs = np.full((len(residuals), values.shape[1]), -np.inf)
        rows, nodes = np.nonzero(np.isfinite(residuals).all(axis=1, keepdims=True) & np.isinf(logs))
        if not len(rows):
            return logs
        outputs = self._outputs(np.where(np.isfinite(residuals), residuals, 0.0))
        pairs = np.broadcast_to(values, (*logs.shape, len(self.unknowns)))[rows, nodes]
        count = max(1, _MATRIX_ENTRIES // self.size**2) if self.unknowns else len(rows)
        for first in range(0, len(rows), count):
            some = slice(first, first + count)
            logs[rows[some], nodes[some]] = self._log_likelihood(outputs[rows[some]], pairs[some])
        return logs

    def scales_at(self, residual: Array, value: Array) -> Array:
        return self._probed(value).scales(residual)

    def slopes_at(self, residuals: Array, values: Array) -> Array:
        if residuals.ndim > 1:
            return np.array([self.slopes_at(row, values) for row in residuals.reshape(-1, self.size)])
        nodes, slopes = np.atleast_2d(values)[None], []
        steps = STEP * self.scales_at(residuals, np.median(nodes[0], axis=0))
        for some in np.array_split(np.arange(self.size), 1 + self.size**2 // _MATRIX_ENTRIES):
            moves = (some[:, None] == np.arange(self.size)) * steps
            behind, ahead = (self.log_densities(residuals + sign * moves, nodes) for sign in (-1, 1))
            slopes.append((behind - ahead) / (2 * steps[some, None]))
        return np.concatenate(slopes).T.reshape(*values.shape[:-1], self.size)

    def quadratic_at(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        return self._probed(value).quadratic(residual, directions)

    def derivatives_at(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        steps, density = _WIDE_STEP * stencil(len(directions)), self._probed(value)
        pieces = np.array_split(steps, 1 + len(steps) * len(residual) // _MATRIX_ENTRIES)
        logs = np.concatenate([density.log_density(residual + piece @ directions) for piece in pieces])
        gradient, hessian = differences(-logs[None], len(directions))
        return gradient[0] / _WIDE_STEP, hessian[0] / _WIDE_STEP**2

    def _residuals(self, outputs: Array) -> Array:
        return self.call("residuals", np.atleast_2d(outputs), self.observations).reshape(outputs.shape)

    def _outputs(self, residuals: Array) -> Array:
        return self.call("inverse_residuals", np.atleast_2d(residuals), self.observations).reshape(
            residuals.shape
        )

    def _tangents(self, output: Array, changes: Array) -> Array:
        sizes = np.maximum(abs(output), abs(output).mean() or 1.0)
        steps = 1e-6 / np.maximum(abs(changes / sizes).max(axis=-1, keepdims=True), 1e-300)
        return (self._residuals(output + steps * changes) - self._residuals(output - steps * changes)) / (
            2 * steps
        )

    def _gradient(self, output: Array) -> Array:
        return (
            -self._tangents(output, np.eye(self.size))
            @ self.density.gradients(self._residuals(output[None]))[0]
        )

    def _pointwise(self, outputs: Array, levels: Array) -> Array | None:
        return self.call("pointwise", outputs, self.observations, levels)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None:
        return self.call("simulate", outputs, rng, levels)

    def _probed(self, value: Array) -> Probed:
        return Probed(lambda rows: self.log_densities(rows, value[None, None])[:, 0], self._sizes)

    def _log_likelihood(self, outputs: Array, values: Array) -> Array:
        try:
            return self.call("log_likelihood", outputs, self.observations, values)
        except np.linalg.LinAlgError:  # Far out in their priors, the unknowns may make a covariance singular.
            if not self.unknowns:
                raise
            if len(outputs) == 1:
                return np.array([-np.inf])
            halves = zip(np.array_split(outputs, 2), np.array_split(values, 2), strict=True)
            return np.concatenate([self._log_likelihood(*half) for half in halves])

    def _check(self, outputs: Array) -> None:
        """A job calls some methods only once its runs are spent, which is too late to learn of a slip."""
        name, data, names = type(self.noise).__name__, self.observations, self.level_names
        rule = f"{name}.log_likelihood must give one number for each row of outputs, as with .sum(axis=-1)"
        rule += f", and use each row's own {' and '.join(names)}, shaped (rows, 1)" if names else ""
        rule += f". For outputs of shape {outputs.shape} and data of shape {data.shape}"
        values = self.unknowns.values(np.outer(np.linspace(-1, 1, len(outputs)), np.ones(len(names))))
        try:
            together = np.asarray(self.call("log_likelihood", outputs, data, values), dtype=float)
            apart = [
                self._log_likelihood(row[None], own[None]) for row, own in zip(outputs, values, strict=True)
            ]
        except Exception as error:
            raise ValueError(f"{rule}, it raised {error!r}") from error
        if together.shape != (len(outputs),):
            raise ValueError(f"{rule}, it returned shape {together.shape}")
        if not np.allclose(together, np.ravel(apart), rtol=1e-6, atol=1e-9, equal_nan=True):
            raise ValueError(
                f"{rule}, it returned {together}, but {np.ravel(apart)} for the rows one at a time"
            )
        finite = np.isfinite(residuals := self._residuals(outputs))
        if not np.allclose(
            self._outputs(residuals)[finite], outputs[finite], 1e-6, 1e-9 * abs(outputs).max()
        ):
            raise ValueError(
                f"{name} does not get its outputs back from their residuals: write "
                "inverse_transform with transform, and inverse_residuals with residuals"
            )
        self._pointwise(outputs, values)
        # Outputs that the likelihood rules out, such as a chance above 1, need not be fit to simulate.
        if np.isfinite(together).all():
            self._simulate(outputs, values, np.random.default_rng(0))

    @cached_property
    def _medians(self) -> Array:
        return self.unknowns.values(np.zeros(len(self.unknowns)))

    @cached_property
    def _sizes(self) -> Array:
        """A first guess at the size of each residual."""
        residuals = self._residuals(outputs_near(self.observations))
        typical = abs(np.where(np.isfinite(residuals), residuals, 0.0)).mean(axis=0)
        return np.where(typical > 0, typical, typical.max() or 1.0)


def outputs_near(observations: Array) -> Array:
    """A few rows of outputs that any noise should accept, as they lie within the data's range."""
    # Not the mean, which would give every row the same sum.
    centre = (
        (observations.mean() + observations.max()) / 2 if np.ptp(observations) else observations[0] / 2 or 1
    )
    shares = np.linspace(0.01, 0.05, 4 if len(observations) == 3 else 3)  # never a square array
    return observations + shares[:, None] * (centre - observations)
