"""Where the model stops working, learned from the runs that failed and those that did not."""

from typing import Self

import numpy as np
from attrs import frozen
from scipy import linalg, optimize

from ampc._arrays import Array, Mask
from ampc._frame import Frame
from ampc.surrogates.kernels import correlation

# Most limits are flat on the posterior's scale, so a bend costs far more than a tilt or a shift.
SHIFT, BEND = 10.0, 0.3
# A bend's length, in spreads of the draws for each √parameter.
BEND_LENGTH = 1.5


@frozen(eq=False)
class Boundary:
    """A hard-margin support vector machine. Its side is over 1 at good runs and under -1 at failures."""

    frame: Frame
    supports: Array
    coefficients: Array

    @classmethod
    def between(cls, points: Array, worked: Mask, frame: Frame) -> Self:
        whitened, signs = frame.whiten(points), np.where(worked, 1.0, -1.0)
        gram = np.outer(signs, signs) * _kernel(whitened, whitened)
        factor = linalg.cholesky(gram + 1e-9 * np.diag(gram.diagonal()))
        target = linalg.solve_triangular(factor, np.ones(len(points)), trans=1)
        weights = optimize.nnls(factor, target, maxiter=100 * len(points))[0]
        return cls(frame, whitened[weights > 0], (signs * weights)[weights > 0])

    def side(self, points: Array) -> Array:
        return _kernel(self.frame.whiten(points), self.supports) @ self.coefficients


def _kernel(left: Array, right: Array) -> Array:
    length = BEND_LENGTH * np.sqrt(left.shape[1])
    return SHIFT + left @ right.T + BEND * correlation(left / length, right / length)
