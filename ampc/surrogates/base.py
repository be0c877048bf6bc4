"""What a surrogate is."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ampc._support.arrays import Array
from ampc._support.frame import Frame
from ampc.priors.space import Space


class Surrogate(ABC):
    """A cheap stand-in for the model. A subclass writes `fit` and `predict`.

    Points are rows in standard coordinates, and outputs are rows too. The number of outputs may
    differ from one fit to the next, since samplers may rescale and compress them.

    Examples:
        >>> import copy
        >>> import numpy as np
        >>> import ampc
        >>> class Plane(ampc.Surrogate):
        ...     def fit(self, points, outputs, weights=None):
        ...         fitted = copy.copy(self)
        ...         fitted.terms = np.linalg.lstsq(np.c_[np.ones(len(points)), points], outputs)[0]
        ...         return fitted
        ...
        ...     def predict(self, points):
        ...         return self.terms[0] + points @ self.terms[1:]
        >>> points = np.array([[0.0], [1.0]])
        >>> print(Plane().fit(points, 3 * points + 1).predict(np.array([[2.0]])).round(6))
        [[7.]]
    """

    @abstractmethod
    def fit(self, points: Array, outputs: Array, weights: Array | None = None) -> "Surrogate":
        """A copy fitted to runs, leaving this one unchanged.

        Args:
            points: Where the model ran, shaped (run, parameter).
            outputs: What it gave, shaped (run, output), all finite.
            weights: How much each run's squared error matters, in (0, 1]. None is all alike.
        """

    @abstractmethod
    def predict(self, points: Array) -> Array:
        """The outputs at many points, shaped (point, output)."""

    def variance(self, points: Array, run_points: Array) -> Array:
        """The expected squared error at each point, up to one factor for all.

        The default is the squared distance to the nearest of `run_points`, where the model ran.
        """
        frame = Frame.of(points if len(points) > points.shape[1] else np.r_[points, run_points])
        return cdist(frame.whiten(points), frame.whiten(run_points), "sqeuclidean").min(axis=1)

    def covariance(self, points: Array, run_points: Array) -> Array:
        """How the errors at these points vary together, with `variance` on the diagonal.

        The default lets their correlation fade over the points' own spread.
        """
        whitened = Frame.of(points).whiten(points)
        errors = np.sqrt(self.variance(points, run_points))
        return np.outer(errors, errors) * np.exp(-cdist(whitened, whitened, "sqeuclidean") / points.shape[1])

    def focus(self, draws: Array) -> Self:
        """A copy whose next fit should be most accurate among these draws. The default ignores them."""
        return self

    def for_prior(self, space: Space) -> Self:
        """A copy that knows the prior. Samplers call this first, so that users need not say it twice."""
        return self

    def fit_with_jacobians(
        self, points: Array, outputs: Array, jacobians: Array, weights: Array | None = None
    ) -> "Surrogate":
        """A copy fitted to runs and to their derivatives. The default ignores the derivatives.

        `jacobians` is shaped (run, output, parameter), and is NaN for a run that has none.
        """
        return self.fit(points, outputs, weights)

    @property
    def reliable_variance(self) -> bool:
        """Whether this fit's `variance` truly shows where its errors are large.

        If so, runs where it is large can test the fit, and eight may be enough. If not, only runs at
        random draws from the posterior test it, and at least 32 are needed.
        """
        return False


def check_runs(points: Array, outputs: Array, weights: Array) -> None:
    if points.ndim != 2 or outputs.ndim != 2 or not weights.shape == (len(points),) == (len(outputs),):
        raise ValueError(
            "fit takes points shaped (run, parameter), outputs shaped (run, output) and a weight for each "
            f"run, not shapes {points.shape}, {outputs.shape} and {weights.shape}"
        )
    if not (np.isfinite(points).all() and np.isfinite(outputs).all() and (weights >= 0).all()):
        raise ValueError("fit takes finite points and outputs, and no negative weight: leave failed runs out")
    if not weights.any():
        raise ValueError("fit needs at least one run with a weight above 0")
