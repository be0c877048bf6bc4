"""The Kullback–Leibler divergence and the Hellinger distance between two densities on shared points."""

import numpy as np
from numpy.typing import ArrayLike

from ampc._support.arrays import Array
from ampc._support.inputs import as_floats, refuse_entries


def kl_divergence(
    log_p: ArrayLike,
    log_q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    drawn_from: ArrayLike | None = None,
) -> float:
    """KL(p ‖ q) = ∫ p log(p / q), which is infinite if q is zero where p is not.

    Args:
        log_p: An unnormalised log density at each point, in any shape, with -inf for zero.
        log_q: Another, at the same points.
        weights: The points' quadrature weights. None is all alike, as on an even grid.
        drawn_from: If the points are random draws, the unnormalised log density that they came
            from, such as `log_p` itself. It must cover both densities, and the answer is an estimate.
    """
    p, q = _log_masses(log_p, log_q, weights, drawn_from)
    held = p > -np.inf
    if (q[held] == -np.inf).any():
        return np.inf
    elsewhere, p, q = np.exp(q[~held]).sum(), p[held], q[held]
    # Adding q - p, which sums to zero, makes every term non-negative, so that none cancels another.
    gaps = p - q
    near = np.exp(p) * (gaps + np.expm1(-gaps.clip(-1)))
    terms = np.where(gaps > -1, near, np.exp(p) * (gaps - 1) + np.exp(q))
    return float(terms.clip(0).sum() + elsewhere)


def hellinger_distance(
    log_p: ArrayLike,
    log_q: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    drawn_from: ArrayLike | None = None,
) -> float:
    """H, from 0 to 1, where H² = 1 - ∫ √(pq). The arguments are those of `kl_divergence`."""
    p, q = _log_masses(log_p, log_q, weights, drawn_from)
    return min(1.0, float(np.linalg.norm(np.exp(p / 2) - np.exp(q / 2)) / np.sqrt(2)))


def read_logs(values: ArrayLike, argument: str, shape: tuple[int, ...] | None = None) -> Array:
    """Checked logs of an unnormalised density or of weights, moved so that the largest is 0."""
    logs = _shaped(values, argument, shape)
    refuse_entries(~(logs < np.inf), logs, argument, "give a finite log, or -inf for zero")
    if not (logs > -np.inf).any():
        raise ValueError(f"{argument} is empty or -inf throughout: it needs mass on at least one point")
    return logs - logs.max()


def _shaped(values: ArrayLike, argument: str, shape: tuple[int, ...] | None) -> Array:
    array = np.atleast_1d(as_floats(values, argument))
    if shape not in (None, array.shape):
        raise ValueError(f"{argument} has shape {array.shape}: give one value for each point, shaped {shape}")
    return array


def _log_masses(
    log_p: ArrayLike, log_q: ArrayLike, weights: ArrayLike | None, drawn_from: ArrayLike | None
) -> tuple[Array, Array]:
    """The log of each point's share of p, and of q."""
    p = read_logs(log_p, "log_p")
    q, log_weights = read_logs(log_q, "log_q", p.shape), np.zeros(p.shape)
    if weights is not None:
        sizes = _shaped(weights, "weights", p.shape)
        refuse_entries(
            ~(sizes >= 0) | np.isinf(sizes), sizes, "weights", "each must be finite and at least 0"
        )
        with np.errstate(divide="ignore"):
            log_weights = np.log(sizes)
    if drawn_from is not None:
        source = read_logs(drawn_from, "drawn_from", p.shape)
        refuse_entries(np.isinf(source), source, "drawn_from", "no draw can fall where its density is zero")
        log_weights = log_weights - source
    p, q = (
        read_logs(p + log_weights, "log_p, once weighted,"),
        read_logs(q + log_weights, "log_q, once weighted,"),
    )
    return p - np.log(np.exp(p).sum()), q - np.log(np.exp(q).sum())
