"""The integral over a noise's unknowns as a short, fixed sum, for the many rows that chains ask about."""

import numpy as np
from attrs import frozen
from scipy import optimize, special

from ampc._support.arrays import Array, Indices, Mask
from ampc.noise.densities.base import Density
from ampc.noise.densities.quadratics import Quadratics, log_sum
from ampc.noise.unknowns.conditional import Conditional

# So many terms at a time stay in the processor's cache.
_TERMS_AT_ONCE = 2**15
# The root mean square error allowed in the log density, and the share of a made-up row in that.
_TOLERANCE, _MADE_UP = 0.007, 0.1
_MOST_NODES = 24
# Nodes with less of a row's density than this are left out of its slopes.
_NEGLIGIBLE = 0.02
# A density that meets its expansion this closely, plus this share of its fall, at every run is quadratic.
_EXACT, _EXACT_SHARE = 2e-3, 1e-4


def evaluated(conditional: Conditional, residuals: Array, values: Array) -> Array:
    """`conditional.log_density` in pieces, with -inf for whatever is not a number."""
    nodes = max(1, min(values.shape[1], _TERMS_AT_ONCE // residuals.shape[1]))
    rows = max(1, _TERMS_AT_ONCE // (nodes * residuals.shape[1]))
    logs = np.empty((len(residuals), values.shape[1]))
    with np.errstate(all="ignore"):
        for row in range(0, len(residuals), rows):
            own = values if len(values) == 1 else values[row : row + rows]
            for node in range(0, values.shape[1], nodes):
                piece = conditional.log_density(residuals[row : row + rows], own[:, node : node + nodes])
                logs[row : row + rows, node : node + nodes] = piece
    return np.where(np.isfinite(logs), logs, -np.inf)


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
    conditional: Conditional
    values: Array
    log_weights: Array

    def log_density(self, residuals: Array) -> Array:
        return log_sum(self._terms(residuals.reshape(-1, residuals.shape[-1]))).reshape(residuals.shape[:-1])

    def precisions(self, residual: Array) -> Array:
        return self.conditional.scales(residual, self.values[self._terms(residual[None]).argmax()]) ** -2

    def quadratic(self, residual: Array, directions: Array) -> tuple[Array, Array]:
        shares = special.softmax(np.maximum(self._terms(residual[None])[0], -1e300))
        kept = shares > _NEGLIGIBLE
        with np.errstate(all="ignore"):
            terms = [self.conditional.quadratic(residual, value, directions) for value in self.values[kept]]
        gradient, curvature = (
            np.average(each, axis=0, weights=shares[kept]) for each in zip(*terms, strict=True)
        )
        return gradient, curvature

    def exact_quadratics(self, codes: Array, directions: Array) -> Quadratics | None:
        """This density of `codes @ directions`, if it is normal at each node, as these codes can tell."""
        residuals = codes @ directions
        terms, expansions = self._terms(residuals), []
        for node, value in enumerate(self.values):
            with np.errstate(all="ignore"):
                gradient, hessian = self.conditional.derivatives(residuals[0], value, directions)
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
        return evaluated(self.conditional, rows, self.values[None]) + self.log_weights
