"""What a likelihood is: a map from outputs to residuals, and a density of those."""

from abc import ABC, abstractmethod

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, Mask
from ampc._support.inputs import fingerprint
from ampc.noise.densities.base import Density
from ampc.noise.densities.reduced import Reduced, reduce
from ampc.noise.densities.squares import GroupSquares, UnitSquares


@frozen(eq=False)
class Likelihood(ABC):
    """A noise model joined to the data.

    Outputs are rows with an entry for each of the data's, and residuals are rows with one for each
    observation. The private hooks see the observed entries alone.
    """

    data: Array = field(converter=np.ravel)
    density: Density
    observed: Mask = field(init=False)
    observations: Array = field(init=False)

    @observed.default
    def _find_observed(self) -> Mask:
        return ~np.isnan(self.data)

    @observations.default
    def _find_observations(self) -> Array:
        observations = self.data[self.observed]
        observations.flags.writeable = False
        return observations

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
        return ()

    @property
    def single_peaked(self) -> bool:
        """Whether the posterior of a model with linear residuals has one mode, in practice."""
        return isinstance(self.density, UnitSquares | GroupSquares)

    @property
    def is_affine(self) -> bool:
        """Whether the residuals are linear in the outputs, and count only through sums of their squares."""
        return type(self).__name__ in ("GaussianLikelihood", "CorrelatedLikelihood")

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

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        """The gradient and a positive semi-definite curvature of -log_density(residual + c @ directions)."""
        return self.density.quadratic(residual, directions)

    def scales(self, residual: Array) -> Array:
        """The noise's size in each residual, near this fit."""
        return self.density.scales(residual)

    def draw_levels(self, residuals: Array, rng: np.random.Generator) -> Array:
        """For each row, a draw of the noise's unknowns given those residuals."""
        return self.density.draw_levels(residuals, rng)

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
    def _residuals(self, outputs: Array) -> Array: ...

    @abstractmethod
    def _outputs(self, residuals: Array) -> Array: ...

    @abstractmethod
    def _pointwise(self, outputs: Array, levels: Array) -> Array | None: ...

    @abstractmethod
    def _simulate(self, outputs: Array, levels: Array, rng: np.random.Generator) -> Array | None: ...

    def _without_gaps(self, outputs: Array) -> Array:
        return outputs[..., self.observed] if self.missing else outputs

    def _with_gaps(self, values: Array) -> Array:
        if not self.missing:
            return values
        full = np.full((*values.shape[:-1], len(self.data)), np.nan)
        full[..., self.observed] = values
        return full
