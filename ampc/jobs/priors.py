"""A job file's priors."""

import math
from typing import Any

from scipy import stats

from ampc.jobs.section import Section, is_number

EXAMPLE = '{ prior = "uniform", low = 0, high = 1 }'
_KEYS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd", "low", "high"),
    "lognormal": ("median", "factor"),
    "halfnormal": ("sd",),
}


def read_parameters(section: Section) -> dict[str, Any]:
    """A distribution or a fixed number for each name."""
    return {
        name: value if is_number(value) else read_prior(section.section(name, f"{EXAMPLE}, or a number"))
        for name, value in section.content.items()
    }


def read_prior(section: Section) -> Any:
    if "prior" not in section:  # A misspelling of that key is the likely cause.
        section.allow("prior", *dict.fromkeys(key for keys in _KEYS.values() for key in keys))
    kind = section.choice("prior", _KEYS)
    section.allow("prior", *_KEYS[kind])
    if kind == "uniform":
        low = section.number("low")
        return stats.uniform(low, section.number("high", above=low) - low)
    if kind == "loguniform":
        low = section.number("low", above=0)
        return stats.loguniform(low, section.number("high", above=low))
    if kind == "lognormal":
        median = section.number("median", above=0)
        return stats.lognorm(math.log(section.number("factor", above=1)), scale=median)
    if kind == "halfnormal":
        return stats.halfnorm(scale=section.number("sd", above=0))
    mean, sd = section.number("mean"), section.number("sd", above=0)
    if "low" not in section and "high" not in section:
        return stats.norm(mean, sd)
    low = section.number("low", -math.inf)
    high = section.number("high", math.inf, above=low)
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
