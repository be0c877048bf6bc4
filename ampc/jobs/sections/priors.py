"""A job file's priors."""

import math
from typing import Any

from scipy import stats

from ampc.jobs.section import Section

EXAMPLE = '{ prior = "uniform", low = 0, high = 1 }'
# Each kind of prior, with its keys.
KINDS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd", "low", "high"),
    "lognormal": ("median", "factor", "low", "high"),
    "halfnormal": ("sd",),
}
ALL_KEYS = tuple(dict.fromkeys(key for keys in KINDS.values() for key in keys))
# Bounds that keep less of a log-normal prior than this are a slip, such as one of units.
_LEAST_KEPT = 1e-4


def read_prior(section: Section, *, parameter: bool = False) -> Any:
    """A SciPy distribution. The table of a `parameter` has further keys, which its caller reads."""
    if "prior" not in section:  # A misspelling of that key is the likely cause.
        section.allow("prior", *ALL_KEYS, *(("tied", "table", "value", "unit") if parameter else ()))
    kind = section.choice("prior", [*KINDS, "field"] if parameter else KINDS)
    section.allow("prior", *KINDS[kind], *(("unit",) if parameter else ()))
    if kind == "uniform":
        low = section.number("low")
        return stats.uniform(low, section.number("high", above=low) - low)
    if kind == "loguniform":
        low = section.number("low", above=0)
        return stats.loguniform(low, section.number("high", above=low))
    if kind == "lognormal":
        return _lognormal(section)
    if kind == "halfnormal":
        return stats.halfnorm(scale=section.number("sd", above=0))
    mean, sd = section.number("mean"), section.number("sd", above=0)
    if "low" not in section and "high" not in section:
        return stats.norm(mean, sd)
    low = section.number("low", -math.inf)
    high = section.number("high", math.inf, above=low)
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


def _lognormal(section: Section) -> Any:
    median, spread = section.number("median", above=0), math.log(section.number("factor", above=1))
    low = section.number("low", 0)
    if low < 0:
        raise section.expected("low", "0 or more")
    high = section.number("high", math.inf, above=low)
    whole = stats.lognorm(spread, scale=median)
    if low == 0 and high == math.inf:
        return whole
    if whole.cdf(high) - whole.cdf(low) < _LEAST_KEPT:
        raise section.error(None, f"low and high leave almost nothing of a prior whose median is {median:g}")
    logs = stats.Normal(mu=math.log(median), sigma=spread)
    return stats.exp(stats.truncate(logs, math.log(low) if low else -math.inf, math.log(high)))
