"""The integral over a noise's unknowns as a short, fixed sum, for the many rows that chains ask about."""

import numpy as np
from attrs import frozen
from scipy import optimize, special

from ampc._support.arrays import Array, Indices, Mask
from ampc.noise.densities.base import Density
from ampc.noise.densities.quadratics import Quadratics, log_sum
from ampc.noise.unknowns.conditional import Conditional

# The root mean square error allowed in the log density, and the share of a made-up row in that.
_TOLERANCE, _MADE_UP = 0.007, 0.1
_MOST_NODES = 24
# A density that meets its expansion this closely, plus this share of its fall, at every run is quadratic.
_EXACT, _EXACT_SHARE = 2e-3, 1e-4


def sparse_rule(gaps: Array, real: Mask) -> tuple[Indices, Array]:
    """A few nodes and log weights, for which each row's exp(gaps) sum to 1 (Yano and Patera, 2019)."""
    usable = np.isfinite(gaps).any(axis=1) & (gaps < np.inf).all(axis=1)
    if not usable.any():
        return np.zeros(1, np.intp), np.zeros(1)
    gaps, targets = gaps[usable], np.where(real, 1.0, _MADE_UP)[usable]
    tops = np.maximum(gaps.max(axis=0), -1e300)
    columns = targets[:, None] * np.exp(gaps - tops)
    norms = np.linalg.norm(columns, axis=0) + 1e-300
    kept, weights, left = np.empty(0, np.intp), np.empty(0), targets
    for _ in range(2 * _MOST_NODES):
        kept = np.append(kept, (left @ columns / norms).argmax())
        weights = optimize.nnls(columns[:, kept], targets, maxiter=100 * _MOST_NODES)[0]
        kept, weights = kept[weights > 0], weights[weights > 0]
        left = targets - columns[:, kept] @ weights
        if np.linalg.norm(left) < _TOLERANCE * np.linalg.norm(targets) or len(kept) == _MOST_NODES:
            break
    return kept, np.log(weights) - tops[kept]


@frozen(eq=False)
class FixedNodes(Density):
    """A weighted sum of the noise's formula at a few values of its unknowns."""

    conditional: Conditional
    values: Array
    log_weights: Array

    def log_density(self, residuals: Array) -> Array:
        return log_sum(self._terms(residuals.reshape(-1, residuals.shape[-1]))).reshape(residuals.shape[:-1])

    @np.errstate(all="ignore")
    def gradients(self, residuals: Array) -> Array:
        shares = special.softmax(np.maximum(self._terms(residuals), -1e300), axis=1)
        return np.einsum("ij,ijk->ik", shares, self.conditional.slopes_at(residuals[:, None], self.values))

    def exact_quadratics(self, codes: Array, directions: Array) -> Quadratics | None:
        """This density of `codes @ directions`, if it is normal at each node, as these codes can tell."""
        residuals = codes @ directions
        terms, expansions = self._terms(residuals), []
        for node, value in enumerate(self.values):
            with np.errstate(all="ignore"):
                gradient, hessian = self.conditional.derivatives_at(residuals[0], value, directions)
                one = Quadratics(codes[0], terms[:1, node], gradient[None], hessian[None])
                allowed = _EXACT + _EXACT_SHARE * abs(terms[:, node] - terms[0, node])
                if not (
                    np.isfinite(allowed) & (abs(one.log_density(codes) - terms[:, node]) < allowed)
                ).all():
                    return None
            curvatures, axes = np.linalg.eigh(hessian)
            expansions.append((gradient, axes * curvatures.clip(0) @ axes.T))
        return Quadratics(codes[0], terms[0], *map(np.array, zip(*expansions, strict=True)))

    def _terms(self, rows: Array) -> Array:
        return self.conditional.log_densities(rows, self.values[None]) + self.log_weights
