"""What one more measurement would be worth: Var(E[forecast | measurement]) / Var(forecast).

The draws are sorted by the output to be measured, and cut into slices. Within a slice the forecast is taken
as linear in that output, so the whole is a mixture of normal distributions, on which conditioning is exact.
"""

import math
from typing import Any

import numpy as np

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.data.labels import UNLABELLED
from ampc._support.inputs import for_each_entry, refuse_entries
from ampc.result.compact import principal_directions
from ampc.result.misfit import Table, stacked, texts
from ampc.result.record import Record
from ampc.result.statistics import asked_forecasts

# Enough slices to follow a few turns of a curve, each with enough draws for a slope.
_SLICES, _LEAST_IN_A_SLICE = 20, 25
# Gauss and Hermite's rule for the measurements that one slice could give.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
# A forecast of many entries is taken along its main directions, which this many draws show.
_MOST_DIRECTIONS, _FOR_DIRECTIONS, _FAINT = 24, 200, 0.02
# A candidate whose surrogate misses by this share of its sd still has nine tenths of its variance right.
_ROUGHEST = 0.3
# The numbers in one step of the sums.
_AT_ONCE = 1_000_000


@own_arithmetic
def worth(result: Record, forecast: str, candidate: str, sd: Any = None) -> Array:
    for argument, key, others in (("forecast", forecast, result.names), ("candidate", candidate, ())):
        if not isinstance(key, str) or (key not in result.forecasts and key not in others):
            raise ValueError(f"{argument} is {key!r}: choose from {list(result.forecasts)}")
    measured = result.forecasts[candidate]
    if (sd := result._annotations.candidates.get(candidate) if sd is None else sd) is None:
        raise ValueError(f"give sd=, the standard deviation of the noise in a measurement of {candidate!r}")
    sds = for_each_entry(UNLABELLED.read(sd, "sd", 1), np.empty(measured._shape), "sd")
    refuse_entries(~(np.isfinite(sds) & (sds >= 0)), sds, "sd", "give a finite number, of at least 0")

    wanted = result.forecasts.get(forecast)
    thins = 1 if wanted is None else wanted.thin, measured.thin

    def shared(rows: Array, thin: int) -> Array:
        """The rows of the draws that both have."""
        kept = rows.reshape(len(result.draws), -1, rows.shape[1])[:, :: math.lcm(*thins) // thin]
        return kept.reshape(-1, rows.shape[1])

    blocks = [result[forecast].reshape(-1, 1)] if wanted is None else wanted._blocks()
    targets, shares, first = _directions([shared(each, thins[0]) for each in blocks]), [], 0
    for block in measured._blocks():
        outputs, own = shared(block, thins[1]).T, sds.ravel()[first : first + block.shape[1]]
        first += len(outputs)
        for rows in np.array_split(np.arange(len(own)), 1 + outputs.size * targets.shape[1] // _AT_ONCE):
            with np.errstate(all="ignore"):
                shares.append(_explained(targets, outputs[rows], own[rows]))
    return np.concatenate([np.empty(0), *shares]).reshape(measured._shape)


def is_doubtful(result: Record, forecast: str, candidate: str) -> bool:
    """Whether either has draws that are not to be relied on."""
    wanted, measured = result.forecasts.get(forecast), result.forecasts[candidate]
    rough = not (measured.trusted or (measured.error <= _ROUGHEST and measured._count >= _FOR_DIRECTIONS))
    return not result.converged or rough or not (wanted is None or wanted.trusted)


def worth_table(result: Record) -> Table:
    """A row for each forecast and each entry of each candidate."""
    parts = []
    for forecast in asked_forecasts(result):
        for candidate in filter(result.forecasts.__contains__, result._annotations.candidates):
            shares = worth(result, forecast, candidate).ravel()
            parts.append(
                {
                    "forecast": texts([forecast] * len(shares)),
                    "candidate": texts([candidate] * len(shares)),
                    "label": texts(result._entries(candidate).labels()),
                    "variance removed": shares,
                }
            )
    return stacked(parts, ["forecast", "candidate", "label", "variance removed"])


def _directions(blocks: list[Array]) -> Array:
    """The draws along a few directions, scaled so that the forecast's whole variance is 1."""
    blocks = [each[:, np.isfinite(each).all(axis=0)] for each in blocks]
    centred = np.hstack([each - each[0] for each in blocks]) if blocks else np.empty((0, 0))
    if not centred.any():
        return np.full((len(centred), 1), np.nan)
    centred /= abs(centred).max()
    centred -= centred.mean(axis=0)
    centred /= np.sqrt(np.einsum("ij,ij", centred, centred) / len(centred))
    if centred.shape[1] == 1:
        return centred
    some = centred[:: 1 + len(centred) // _FOR_DIRECTIONS]
    return centred @ principal_directions(some / np.sqrt(len(some)), _FAINT)[:_MOST_DIRECTIONS].T


def _explained(targets: Array, outputs: Array, sds: Array) -> Array:
    """For each row of outputs. The axes are the entry e, the slice s, its draw n, a measurement m, and t."""
    if np.isnan(targets).any() or len(targets) < 2 * _LEAST_IN_A_SLICE:
        return np.full(len(outputs), np.nan)
    slices = min(_SLICES, len(targets) // _LEAST_IN_A_SLICE)
    each = len(targets) // slices
    targets, outputs = targets[: slices * each], outputs[:, : slices * each] - outputs[:, :1]
    scales = outputs.std(axis=1)
    order = np.argsort(outputs, axis=1)
    x = (np.take_along_axis(outputs, order, 1) / scales[:, None]).reshape(len(outputs), slices, each)
    y = (targets - targets.mean(axis=0))[order].reshape(*x.shape, targets.shape[1])
    centres, levels = x.mean(axis=2), y.mean(axis=2)
    x = x - centres[..., None]
    within = np.square(x).mean(axis=2)
    variances = within + np.maximum(sds / scales, 1e-6)[:, None] ** 2
    slopes = (x[:, :, None] @ y)[:, :, 0] / each / variances[..., None]

    measurements = (centres[..., None] + np.sqrt(variances)[..., None] * _NODES).reshape(len(x), -1)
    gaps = measurements[..., None] - centres[:, None]  # e, m, s
    weights = np.exp(-0.5 * gaps**2 / variances[:, None]) / np.sqrt(variances[:, None])
    weights /= weights.sum(axis=2, keepdims=True)
    means = weights @ levels + (weights * gaps) @ slopes  # e, m, t
    chances = np.tile(_WEIGHTS / _WEIGHTS.sum(), slices) / slices
    explained = np.square(means).sum(axis=2) @ chances

    # The scatter within the slices passes into their means and slopes, and would flatter every candidate.
    scatter = np.square(targets).sum(axis=1).mean() - np.square(levels).sum(axis=2).mean(axis=1)
    scatter -= (np.square(slopes).sum(axis=2) * variances**2 / np.where(within > 0, within, 1)).mean(axis=1)
    passed = (weights**2 * (1 + gaps**2 * (within / variances**2)[:, None])).sum(axis=2) @ chances
    shares = (explained - scatter * (passed - 1 / slices) / each).clip(0, 1)
    return np.where(scales == 0, 0.0, shares)
