"""Where the model stops working, learned from the runs that failed and those that did not."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg, optimize

from ampc._support.arrays import Array, Mask
from ampc._support.frame import Frame
from ampc.samplers.default.scored_runs import ScoredRuns
from ampc.surrogates.kriging.kernels import correlation

# Most limits are flat on the posterior's scale, so a bend costs far more than a tilt or a shift.
SHIFT, BEND = 10.0, 0.3
# A bend's length, in spreads of the draws for each √parameter.
BEND_LENGTH = 1.5
# So many runs for each parameter, those nearest to the boundary, show how freely it could turn.
WITNESSES = 10
# The margin is at least this many sds of the score wide.
SDS = 2.0


def reach(size: int) -> float:
    """Runs that lie more spreads than this from the draws say nothing about them."""
    return 3 * np.sqrt(size) + 20


@frozen(eq=False)
class Boundary:
    """A hard-margin support vector machine. Its side is positive at good runs, and negative at failures.

    Two close runs make the margin thin, yet the boundary could still turn about them. So the margin widens
    with the sd of a Gaussian process that knows each run's score only as well as its sign.
    """

    frame: Frame
    supports: Array
    coefficients: Array
    witnesses: Array
    whitening: Array  # of the witnesses' scores
    variance: float  # of the process

    @classmethod
    def near(cls, scored: ScoredRuns, frame: Frame) -> Self | None:
        """That among the runs within reach of a frame, if any of them failed."""
        distances = frame.distance(scored.points)
        near = (distances < reach(scored.space.size)) & (scored.usable | scored.failed)
        near[np.where(scored.usable, distances, np.inf).argmin()] = True
        return (
            cls.between(scored.points[near], scored.usable[near], frame)
            if scored.failed[near].any()
            else None
        )

    @classmethod
    def between(cls, points: Array, worked: Mask, frame: Frame) -> Self:
        whitened, signs = frame.whiten(points), np.where(worked, 1.0, -1.0)
        gram = np.outer(signs, signs) * _kernel(whitened, whitened)
        factor = linalg.cholesky(gram + 1e-9 * np.diag(gram.diagonal()))
        target = linalg.solve_triangular(factor, np.ones(len(points)), trans=1)
        weights = optimize.nnls(factor, target, maxiter=100 * len(points))[0]
        scores, size = gram @ weights, points.shape[1] + 1
        near, variance = np.argsort(scores)[: WITNESSES * size], weights.sum() / size
        noise = np.diag(scores[near] ** 2 / variance + 1e-9 * gram.diagonal()[near])
        whitening = linalg.inv(linalg.cholesky(_kernel(whitened[near], whitened[near]) + noise))
        supports = weights > 0
        return cls(
            frame, whitened[supports], (signs * weights)[supports], whitened[near], whitening, variance
        )

    def side(self, points: Array) -> Array:
        whitened = self.frame.whiten(points)
        explained = ((_kernel(whitened, self.witnesses) @ self.whitening) ** 2).sum(axis=1)
        variances = self.variance * (SHIFT + (whitened**2).sum(axis=1) + BEND - explained)
        return (
            _kernel(whitened, self.supports) @ self.coefficients / np.sqrt(np.maximum(1, SDS**2 * variances))
        )


def _kernel(left: Array, right: Array) -> Array:
    length = BEND_LENGTH * np.sqrt(left.shape[1])
    return SHIFT + left @ right.T + BEND * correlation(left / length, right / length)
