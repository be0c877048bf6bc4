"""The user's own likelihood, with parameters of its own."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from attrs import evolve, frozen

from ampc._support.arrays import Array, read_only
from ampc.noise.custom import CustomLikelihood, Given, Noise, outputs_near
from ampc.noise.densities.probed import Probed
from ampc.noise.unknowns.conditional import Conditional, Unknowns, quantiles_of
from ampc.noise.unknowns.marginal import Marginal
from ampc.noise.unknowns.quadrature import differences, stencil
from ampc.priors.distributions import Distribution

# A likelihood may build a covariance matrix for each row, and this many entries of those take 32 MB.
_MATRIX_ENTRIES = 2**22
# The step of the differences that give derivatives, in units of the noise.
_STEP = 0.25


def priors_of(noise: Noise) -> tuple[Unknowns, Given]:
    """A noise's unknowns, and the noise at their medians. A number among its priors is a fixed value."""
    priors, name = getattr(noise, "priors", {}), type(noise).__name__
    quantiles, fixed = {}, {}
    for key, prior in priors.items():
        if (
            not isinstance(key, str)
            or not key.isidentifier()
            or key in ("outputs", "data", "rng", "chain", "draw")
        ):
            raise ValueError(
                f"{name}.priors has the name {key!r}: choose one that can be a keyword of its own"
            )
        if isinstance(prior, int | float | np.number):
            fixed[key] = float(prior)
        else:
            quantiles[key] = quantiles_of(Distribution.of(prior, f"{name}.priors[{key!r}]"))
    unknowns = Unknowns.of(quantiles)
    usual = fixed | dict(zip(unknowns.names, unknowns.values(np.zeros(len(unknowns))).tolist(), strict=True))
    return unknowns, Given(noise, usual, usual)


def has_priors(noise: Noise) -> bool:
    priors = getattr(noise, "priors", None)
    return isinstance(priors, Mapping) and bool(priors)


@frozen(eq=False)
class _Written(Conditional):
    """Known only by its values. `sizes` are those of residuals, as `Probed` takes them."""

    noise: Given
    names: tuple[str, ...]
    observations: Array
    sizes: Array

    def at(self, values: Array) -> Given:
        """The noise at one value, or at one for each row."""
        return evolve(self.noise, values={**self.noise.usual, **dict(zip(self.names, values.T, strict=True))})

    def log_density(self, residuals: Array, values: Array) -> Array:
        logs = np.full((len(residuals), values.shape[1]), -np.inf)
        rows, nodes = np.nonzero(np.isfinite(residuals).all(axis=1, keepdims=True) & np.isinf(logs))
        if not len(rows):
            return logs
        outputs = self.noise.inverse_residuals(
            np.nan_to_num(residuals, posinf=0, neginf=0), self.observations
        )
        pairs = np.broadcast_to(values, (*logs.shape, len(self.names)))[rows, nodes]
        count = max(1, _MATRIX_ENTRIES // residuals.shape[1] ** 2)
        for first in range(0, len(rows), count):
            some = slice(first, first + count)
            logs[rows[some], nodes[some]] = self._log_likelihood(outputs[rows[some]], pairs[some])
        return logs

    def scales(self, residual: Array, value: Array) -> Array:
        return self._probed(value).scales(residual)

    def quadratic(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        return self._probed(value).quadratic(residual, directions)

    def derivatives(self, residual: Array, value: Array, directions: Array) -> tuple[Array, Array]:
        steps, density = _STEP * stencil(len(directions)), self._probed(value)
        pieces = np.array_split(steps, 1 + len(steps) * len(residual) // _MATRIX_ENTRIES)
        logs = np.concatenate([density.log_density(residual + piece @ directions) for piece in pieces])
        gradient, hessian = differences(-logs[None], len(directions))
        return gradient[0] / _STEP, hessian[0] / _STEP**2

    def _probed(self, value: Array) -> Probed:
        return Probed(lambda rows: self.log_density(rows, value[None, None])[:, 0], self.sizes)

    def _log_likelihood(self, outputs: Array, values: Array) -> Array:
        try:
            return self.at(values).log_likelihood(outputs.copy(), self.observations)
        except np.linalg.LinAlgError:  # Far out in their priors, the unknowns may make a covariance singular.
            if len(outputs) == 1:
                return np.array([-np.inf])
            halves = zip(np.array_split(outputs, 2), np.array_split(values, 2), strict=True)
            return np.concatenate([self._log_likelihood(*half) for half in halves])


@frozen(eq=False)
class CustomMarginalLikelihood(CustomLikelihood):
    written: _Written

    @classmethod
    def of(cls, data: Array, noise: Noise) -> Self:
        unknowns, usual = priors_of(noise)
        plain = CustomLikelihood.of(data, usual)
        assert isinstance(plain.density, Probed)
        written = _Written(usual, unknowns.names, read_only(plain.observations), plain.density.sizes)
        _check_rows(written, unknowns, type(noise).__name__)
        return cls(data, Marginal(written, unknowns), usual, written)

    @property
    def level_names(self) -> tuple[str, ...]:
        return self.written.names

    def _pointwise(self, outputs: Array, levels: Array) -> Array | None:
        return self._at(levels)._pointwise(outputs, levels)

    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None:
        return self._at(levels)._simulate(outputs, levels, rng)

    def _at(self, levels: Array) -> CustomLikelihood:
        return CustomLikelihood(self.data, self.density, self.written.at(levels))


def _check_rows(written: _Written, unknowns: Unknowns, name: str) -> None:
    """Each row must go by its own values of the unknowns."""
    outputs = outputs_near(written.observations)
    values = unknowns.values(np.outer(np.linspace(-1, 1, len(outputs)), np.ones(len(unknowns))))
    with np.errstate(all="ignore"):
        together: Any = written._log_likelihood(outputs, values)
        apart = np.ravel(
            [
                written._log_likelihood(row[None], each[None])
                for row, each in zip(outputs, values, strict=True)
            ]
        )
    if not np.allclose(together, apart, rtol=1e-6, atol=1e-9, equal_nan=True):
        raise ValueError(
            f"{name}.log_likelihood must use each row's own {' and '.join(unknowns.names)}, "
            f"shaped (rows, 1), but returned {together} for rows together and {apart} for them apart"
        )
