"""What a likelihood is: a map from outputs to residuals, and a density of those."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from attrs import evolve, field, fields, frozen

from ampc._support.arrays import Array, Indices, Mask
from ampc._support.inputs import fingerprint
from ampc.noise.densities.base import Density
from ampc.noise.densities.product import Product
from ampc.noise.densities.reduced import Reduced, reduce
from ampc.noise.densities.squares import GroupSquares, UnitSquares, members
from ampc.noise.unknowns.conditional import Conditional
from ampc.noise.unknowns.marginal import Marginal
from ampc.noise.unknowns.priors import Unknowns

# The step of the differences that turn a change of outputs into one of residuals, in units of the noise.
STEP = 1e-3


@frozen(eq=False)
class Likelihood(ABC):
    """A noise model joined to the data.

    Outputs are rows with an entry for each of the data's, and residuals are rows with one for each
    observation. The private hooks see the observed entries alone.
    """

    data: Array = field(converter=np.ravel)
    unknowns: Unknowns = field(factory=Unknowns, kw_only=True)
    observed: Mask = field(init=False)
    observations: Array = field(init=False)
    density: Density = field(init=False)

    @observed.default
    def _find_observed(self) -> Mask:
        return ~np.isnan(self.data)

    @observations.default
    def _find_observations(self) -> Array:
        observations = self.data[self.observed]
        observations.flags.writeable = False
        return observations

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "density", self._density())

    @property
    def size(self) -> int:
        """The number of observations."""
        return len(self.observations)

    @property
    def missing(self) -> int:
        """The number of entries left out."""
        return len(self.data) - self.size

    @property
    def level_names(self) -> tuple[str, ...]:
        """The names of the noise's unknowns."""
        return tuple(self.unknowns.priors)

    @property
    def single_peaked(self) -> bool:
        """Whether the posterior of a model with linear residuals has one mode, in practice."""
        return isinstance(self.density, UnitSquares | GroupSquares)

    @property
    def is_affine(self) -> bool:
        """Whether the residuals are linear in the outputs, and count only through sums of their squares."""
        return False

    def residuals(self, outputs: Array) -> Array:
        """A smooth, invertible measure of misfit, which is not finite for an impossible output."""
        with np.errstate(all="ignore"):
            return self._residuals(self._without_gaps(outputs))

    def outputs(self, residuals: Array) -> Array:
        """The outputs with these residuals, NaN where the data are missing."""
        with np.errstate(all="ignore"):
            return self._with_gaps(self._outputs(residuals))

    def log_density(self, residuals: Array) -> Array:
        """The normalised log likelihood of each row of residuals."""
        return self.density.log_density(residuals)

    def log_likelihood(self, outputs: Array) -> Array:
        """The normalised log likelihood of each row of outputs."""
        return self.log_density(self.residuals(outputs))

    def gradient(self, output: Array) -> Array:
        """The gradient of the log likelihood by one row of outputs, which is 0 where the data are missing."""
        gradient = np.zeros(len(self.data))
        with np.errstate(all="ignore"):
            gradient[self.observed] = self._gradient(self._without_gaps(output))
        return gradient

    def tangents(self, output: Array, changes: Array) -> Array:
        """The change of the residuals, to first order, for each row of changes to one row of outputs."""
        with np.errstate(all="ignore"):
            return self._tangents(self._without_gaps(output), self._without_gaps(changes))

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(residual + c @ directions)."""
        return self.density.quadratic(residual, directions)

    def scales(self, residual: Array) -> Array:
        """The noise's size in each residual, near this fit."""
        return self.density.scales(residual)

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        """For each row, a draw of the noise's unknowns given those residuals."""
        return self.density.draw_levels(residuals, rng)

    def prior_levels(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the noise's unknowns from their priors."""
        return self.unknowns.values(rng.standard_normal((count, len(self.unknowns))))

    def whiten(self, residuals: Array, fit: Array) -> Array:
        """Rows of residuals as independent standard normal scores, under the noise that suits one fit."""
        return residuals / self.scales(fit)

    def reduce(self, residuals: Array, weights: Array) -> Reduced:
        """This likelihood on the few directions that these runs span."""
        return reduce(self.density, residuals, weights)

    def misfit(self, residual: Array) -> str | None:
        """A sentence with a remedy, if even this best fit is implausible."""
        return None

    def independent_scores(self, residual: Array) -> Array | None:
        """The residuals in units of the noise, if it takes them for independent."""
        return None

    def pointwise(self, outputs: Array, levels: Array) -> Array | None:
        """Each observation's log likelihood given the others, or None if the noise cannot tell."""
        with np.errstate(all="ignore"):
            terms = self._pointwise(self._without_gaps(outputs), levels)
        return None if terms is None else self._with_gaps(np.fmax(terms, -np.inf))

    def normal_scores(self, outputs: Array, levels: Array) -> Array | None:
        """The normal score of each observation given the others, which is positive above its prediction.

        A count, or a reading past a limit, stands in the middle of its own probability.
        """
        with np.errstate(all="ignore"):
            scores = self._normal_scores(self._without_gaps(outputs), levels)
        return None if scores is None else self._with_gaps(scores)

    def simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None:
        """New data for each row of outputs, or None if the noise cannot make them."""
        with np.errstate(all="ignore"):
            data = self._simulate(self._without_gaps(outputs), levels, rng)
        return None if data is None else self._with_gaps(data)

    def fingerprint(self) -> str:
        """A hash of the data and of how this likelihood behaves, which covers a user's own too."""
        probes = np.outer(np.logspace(-9, 9, 7), np.sin(np.arange(1, self.size + 1)))
        behaviour = self.density.behaviour(probes), self.outputs(probes[3:4]) - self.data
        return fingerprint((self.level_names, self.data.tobytes()), *behaviour)

    @abstractmethod
    def _density(self) -> Density: ...

    @abstractmethod
    def _residuals(self, outputs: Array) -> Array: ...

    @abstractmethod
    def _outputs(self, residuals: Array) -> Array: ...

    @abstractmethod
    def _pointwise(self, outputs: Array, levels: Array) -> Array | None: ...

    @abstractmethod
    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None: ...

    def _normal_scores(self, outputs: Array, levels: Array) -> Array | None:
        return None

    def _tangents(self, output: Array, changes: Array) -> Array:
        """Where each residual depends on its own output alone."""
        residual = self._residuals(output)
        ends = self._outputs(residual + np.outer([STEP, -STEP], self.scales(residual)))
        return changes * (np.diff(self._residuals(ends), axis=0) / np.diff(ends, axis=0))[0]

    def _gradient(self, output: Array) -> Array:
        """Likewise."""
        return -self._tangents(output, self.density.gradients(self._residuals(output[None]))[0])

    def _without_gaps(self, outputs: Array) -> Array:
        return outputs[..., self.observed] if self.missing else outputs

    def _with_gaps(self, values: Array) -> Array:
        if not self.missing:
            return values
        full = np.full((*values.shape[:-1], len(self.data)), np.nan)
        full[..., self.observed] = values
        return full


@frozen(eq=False)
class MarginalLikelihood(Likelihood, Conditional):
    """A likelihood that is written at given values of its unknowns, which are then integrated out."""

    @property
    def single_peaked(self) -> bool:
        return True

    def _density(self) -> Density:
        return Marginal(self, self.unknowns)

    def _by_group(self, groups: Indices) -> Density:
        """For independent groups that each have one unknown, which then has an integral of its own."""
        if len(self.unknowns) < 2:
            return Marginal(self, self.unknowns)
        pairs = zip(self.unknowns.priors.items(), columns := tuple(members(groups)), strict=True)
        parts = (self._subset(own, unknowns=Unknowns(dict([prior])), groups=0 * own) for prior, own in pairs)
        return Product(tuple(part.density for part in parts), columns)

    def _subset(self, entries: Indices, **changes: Any) -> Self:
        """This likelihood of some of the observations. Its arrays have an entry for each observation."""
        arrays = {each.name: getattr(self, each.name) for each in fields(type(self))[1:] if each.init}
        arrays = {name: each[entries] for name, each in arrays.items() if isinstance(each, np.ndarray)}
        return evolve(self, data=self.observations[entries], **(arrays | changes))
