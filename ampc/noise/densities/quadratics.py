"""A sum of normal densities of codes, whose cost does not depend on the number of outputs."""

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array


def log_sum(terms: Array) -> Array:
    """logsumexp over each row, without SciPy's overhead."""
    if terms.shape[1] == 1:
        return terms[:, 0]
    tops = np.maximum(terms.max(axis=1), -1e300)
    with np.errstate(divide="ignore"):
        return tops + np.log(np.exp(terms - tops[:, None]).sum(axis=1))


@frozen(eq=False)
class Quadratics:
    """Each term has its log height at `centre`, and the gradient and Hessian of minus its log there."""

    centre: Array
    heights: Array
    gradients: Array
    hessians: Array

    def log_density(self, codes: Array) -> Array:
        return log_sum(self._terms(codes.reshape(-1, len(self.centre)))).reshape(codes.shape[:-1])

    def _terms(self, codes: Array) -> Array:
        steps = codes - self.centre
        with np.errstate(all="ignore"):
            bends = np.stack(
                [np.einsum("ij,ij->i", steps @ hessian, steps) for hessian in self.hessians], axis=1
            )
            terms = self.heights - steps @ self.gradients.T - bends / 2
        return np.where(np.isfinite(terms), terms, -np.inf)
