"""The parameters' and the forecasts' figures, as columns."""

import numpy as np

from ampc._support.arrays import Array, Indices, own_arithmetic
from ampc.result.forecast import Forecast
from ampc.result.marginals import SCORES, prior_moments
from ampc.result.misfit import Table, stacked, texts
from ampc.result.record import Record

_FIGURES = ("mean", "sd", "2.5%", "50%", "97.5%")


def figures(draws: Array) -> Table:
    """Of each column."""
    with np.errstate(all="ignore"):
        rows = draws.mean(axis=0), draws.std(axis=0), *np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    return dict(zip(_FIGURES, rows, strict=True))


@own_arithmetic
def parameter_table(result: Record) -> Table:
    """A row for each of `result.names`. The noise's unknowns have NaN for the prior and the best run."""
    count, units = len(result.names), result._annotations.units
    means, sds, best = np.full((3, count), np.nan)
    size = result.prior_quantiles.shape[1]
    means[:size], sds[:size] = prior_moments(result.prior_quantiles)
    if result.best_fit is not None:
        best[:size] = result.best_fit.parameters[result._columns]
    return {
        "name": texts(result.names),
        **figures(result._rows),
        "unit": texts([units.get(name, "") for name in result.names]),
        "prior mean": means,
        "prior sd": sds,
        "best": best,
        "r_hat": result.r_hat,
        "effective_size": result.effective_size,
    }


def narrowing(result: Record) -> Array:
    """For each parameter, the posterior's sd as a share of the prior's, in logs if the prior spans decades.

    Both are taken from the width of the central 68%, which any prior has.
    """
    prior = result.prior_quantiles[[60, 80]]  # at the scores -1 and 1
    posterior = np.quantile(result._rows[:, : prior.shape[1]], [0.1587, 0.8413], axis=0)
    in_logs = spans_decades(result.prior_quantiles)
    with np.errstate(all="ignore"):
        widths = [np.where(in_logs, np.log(high / low), high - low) for low, high in (posterior, prior)]
        return np.asarray(widths[0] / widths[1])


def spans_decades(prior_quantiles: Array) -> np.ndarray:
    """Which priors are positive, and nearer to symmetric in their logs than as they are."""
    least, low, middle, high = prior_quantiles[[0, 50, 70, 90]]
    with np.errstate(all="ignore"):
        return np.asarray((least >= 0) & (high > 5 * low) & (high - middle > 2 * (middle - low)))


def most_informed(result: Record, count: int) -> Indices:
    """The columns of the draws, in their order: all, or else the noise's and those that narrowed most."""
    if len(result.names) <= count:
        return np.arange(len(result.names))
    # In the prior's normal scores, since any interval looks short beside a bound.
    table = result.prior_quantiles
    ends = np.quantile(result._rows[:, : table.shape[1]], [0.1587, 0.8413], axis=0)
    widths = [np.ptp(np.interp(each, column, SCORES)) for each, column in zip(ends.T, table.T, strict=True)]
    return np.sort(
        np.argsort(np.r_[widths, np.zeros(len(result.names) - len(widths))], kind="stable")[:count]
    )


def asked_forecasts(result: Record) -> list[str]:
    """The keys of the forecasts that are neither data nor candidates, or that have a limit."""
    notes = result._annotations
    return [
        key
        for key in result.forecasts
        if key in notes.limits or not (key in result._comparisons or key in notes.candidates)
    ]


def forecast_columns(result: Record, key: str) -> list[str]:
    """A name for each number of a forecast, such as flow[3] or drawdown[W3, 2050-01-01]."""
    entries = result._entries(key)
    if entries.counted and not result.forecasts[key]._shape:
        return [key]
    return [f"{key}[{label}]" for label in entries.labels()]


def forecast_figures(forecast: Forecast, limit: float | None = None) -> Table:
    """Of each entry. `exceeds` is the chance that it is above the limit."""
    parts = [figures(block) | {"exceeds": _above(block, limit).mean(axis=0)} for block in forecast._blocks()]
    return stacked(parts, [*_FIGURES, "exceeds"])


def chance_of_any(forecast: Forecast, limit: float) -> float:
    """The chance that at least one entry is above the limit. Entries that are always NaN do not count."""
    blocks = (_above(block[:, np.isfinite(block).any(axis=0)], limit) for block in forecast._blocks())
    highest = [block.max(axis=1) for block in blocks if block.size]
    return float(np.max(highest, axis=0).mean()) if highest else np.nan


def _above(draws: Array, limit: float | None) -> Array:
    return (
        np.full((1, draws.shape[1]), np.nan)
        if limit is None
        else np.where(np.isnan(draws), np.nan, draws > limit)
    )


@own_arithmetic
def forecast_table(result: Record) -> Table:
    """A row for each number of each forecast that was asked for."""
    parts, notes = [], result._annotations
    for key in asked_forecasts(result):
        forecast, entries = result.forecasts[key], result._entries(key)
        size, shape = forecast._size, forecast._shape
        indices = (f"{key}[{', '.join(map(str, index))}]" if index else key for index in np.ndindex(shape))
        parts.append(
            {
                "name": texts(list(indices)),
                **forecast_figures(forecast, notes.limits.get(key)),
                "unit": texts([notes.units.get(key, "")] * size),
                "forecast": texts([key] * size),
                "label": texts([""] if entries.counted and not shape else entries.labels()),
                "trusted": np.full(size, forecast.trusted),
            }
        )
    return stacked(parts, ["name", *_FIGURES, "exceeds", "unit", "forecast", "label", "trusted"])
