"""Normal and log-normal noise: their arguments, checked. `normal.py` has their formula."""

from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.data.labels import Labels
from ampc._support.inputs import as_floats, for_each_entry, refuse_entries
from ampc.noise.arguments import Levels, check_level, levels_of, setting
from ampc.noise.base import ShippedNoise
from ampc.noise.covariance import CorrelatedLikelihood, cholesky
from ampc.noise.likelihood import Likelihood
from ampc.noise.normal import NormalLikelihood
from ampc.noise.series import Series
from ampc.noise.unknowns.priors import Unknown, Unknowns

# Nearer to 1 than this, what is new in each error would be lost to rounding.
_STRONGEST = 1 - 1e-12


@frozen(eq=False)
class GaussianNoise(ShippedNoise):
    """Additive normal noise, whose variance at entry i is sd² + (relative · outputᵢ)² + errorsᵢ².

    Give any of those three, or else `covariance`. Unknown settings follow the model's parameters in the
    draws, in the order sd, relative, autocorrelation.

    Args:
        sd: A number, an array with one for each observation, or a distribution if it is unknown.
            With `groups`, it may also be a dict with a distribution for each label.
        variance: In place of `sd`, the same for σ², on which the paper puts its prior. Results report σ.
        covariance: A positive definite matrix over the flattened data. It takes no other argument.
        groups: A label for each observation, for one unknown level per label.
        relative: The error as a share of the output: a number, or a distribution if it is unknown.
        errors: Known error bars, as standard deviations.
        autocorrelation: The correlation of errors one unit of time apart, or its distribution. Entries of
            a column have the correlation autocorrelation^|tᵢ − tⱼ|, and columns are independent.
        times: The time of each row or entry, by default 0, 1, 2 and so on. Dates are counted in days.
        series: A label for each row or entry, such as its site. Errors are correlated only within a label.
        lower: A detection limit, or one for each observation. A datum at or under it says only that.
        upper: The same from above. Limits cannot be combined with `autocorrelation`.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> known = ampc.GaussianNoise(sd=0.1)
        >>> drifting = ampc.GaussianNoise(sd=stats.halfnorm(), autocorrelation=stats.uniform(0, 1))
        >>> ampc.Problem(lambda level: [level] * 3, {"level": stats.norm()}, [0.2, 0.3, 0.1], drifting).names
        ('level', 'sd', 'autocorrelation')
    """

    sd: Any = None
    variance: Any = field(default=None, kw_only=True)
    covariance: Any = field(default=None, kw_only=True)
    groups: Any = field(default=None, kw_only=True)
    relative: Any = field(default=None, kw_only=True)
    errors: Any = field(default=None, kw_only=True)
    autocorrelation: Any = field(default=None, kw_only=True)
    times: Any = field(default=None, kw_only=True)
    series: Any = field(default=None, kw_only=True)
    lower: Any = field(default=None, kw_only=True)
    upper: Any = field(default=None, kw_only=True)

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        given = [name for name in ("sd", "variance", "covariance") if getattr(self, name) is not None]
        others = _checked_settings(self)
        if len(given) > 1 or not (given or {"relative", "errors"} & set(others)):
            raise ValueError(
                f"GaussianNoise was given {' and '.join(given or others) or 'nothing'}: give one of sd, "
                "variance and covariance, with a distribution such as sd=stats.halfnorm(scale=1) if it is "
                "unknown, or give relative or errors"
            )
        if self.covariance is None:
            argument = "sd" if self.variance is None else "variance"
            if given or self.groups is not None:
                check_level(getattr(self, argument), argument, self.groups)
            elif self.errors is None and np.isscalar(self.relative) and self.relative == 0:
                raise ValueError("relative is 0, which leaves no noise: raise it, or add sd=")
        elif self.groups is not None:
            raise ValueError("groups label unknown noise levels, and a covariance is known: drop groups")
        elif others:
            raise ValueError(f"covariance with {' and '.join(others)} is not supported: drop one, or use sd=")
        else:
            cholesky(as_floats(self.covariance, "covariance"))

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        if self.covariance is None:
            argument = "sd" if self.variance is None else "variance"
            return _normal(
                self, levels_of(getattr(self, argument), argument, self.groups, data, labels), data, labels
            )
        covariance, observed = labels.squared.read(self.covariance, "covariance", 2), ~np.isnan(data).ravel()
        if len(covariance) != data.size:
            raise ValueError(
                f"covariance has shape {covariance.shape}, but data has {data.size} entries: "
                "give a row and a column for each, missing ones included"
            )
        return CorrelatedLikelihood(data, cholesky(covariance[np.ix_(observed, observed)]))


@frozen(eq=False)
class LogNormalNoise(ShippedNoise):
    """Multiplicative noise: the data's logs are normal about the outputs' logs.

    Args:
        sd: The standard deviation of the logs, in any form that `GaussianNoise` takes.
        groups: A label for each observation, for one unknown level per label.
        autocorrelation: As for `GaussianNoise`, between the errors of the logs.
        times: As for `GaussianNoise`.
        series: As for `GaussianNoise`.
        lower: A detection limit in the data's units, as for `GaussianNoise`. A datum under it may be 0.
        upper: The same from above.

    Examples:
        Errors of about 10%, where the first datum is under the detection limit:

        >>> import ampc
        >>> noise = ampc.LogNormalNoise(sd=0.1, lower=0.5)
        >>> noise.log_likelihood([[0.2, 2.0], [0.6, 2.0]], [0.0, 2.0]).round(1)
        array([ 0.7, -2.7])
    """

    sd: Any
    groups: Any = field(default=None, kw_only=True)
    autocorrelation: Any = field(default=None, kw_only=True)
    times: Any = field(default=None, kw_only=True)
    series: Any = field(default=None, kw_only=True)
    lower: Any = field(default=None, kw_only=True)
    upper: Any = field(default=None, kw_only=True)

    @own_arithmetic
    def __attrs_post_init__(self) -> None:
        check_level(self.sd, "sd", self.groups)
        _checked_settings(self)

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        levels = levels_of(self.sd, "sd", self.groups, data, evolve(labels, unit=""))
        return _normal(self, levels, data, labels, in_logs=True)


@frozen(eq=False)
class WeightedNoise(GaussianNoise):
    """Normal noise whose sd at entry i is `sd` · unitsᵢ, so that an unknown `sd` scales known ones."""

    units: Any = field(kw_only=True)

    def _bind(self, data: Array, labels: Labels) -> Likelihood:
        levels = levels_of(self.sd, "sd", self.groups, data, evolve(labels, unit=""))
        units = levels_of(self.units, "sd", None, data, labels).sds
        return _normal(self, levels, data, labels, units=units)


def _checked_settings(noise: GaussianNoise | LogNormalNoise) -> list[str]:
    """The names of the settings that are given, checked as far as they can be without the data."""
    names = ("relative", "errors", "autocorrelation", "times", "series", "lower", "upper")
    given = [name for name in names if getattr(noise, name, None) is not None]
    _settings(noise)
    if noise.autocorrelation is None and (idle := [name for name in ("times", "series") if name in given]):
        raise ValueError(
            f"{idle[0]} place correlated errors, but autocorrelation is not given: give it, or drop {idle[0]}"
        )
    if noise.autocorrelation is not None and (limits := {"lower", "upper"} & set(given)):
        raise ValueError(
            f"autocorrelation with {' and '.join(sorted(limits))} is not supported, as that likelihood "
            "has no closed form: drop one, or mark the readings past a limit as missing"
        )
    if (errors := getattr(noise, "errors", None)) is not None:
        bars = as_floats(errors, "errors")
        refuse_entries((bars < 0) | np.isinf(bars), bars, "errors", "an error bar is finite, and 0 or more")
    return given


def _settings(noise: GaussianNoise | LogNormalNoise) -> dict[str, float | Unknown]:
    ranges = {
        "relative": (0.0, 1e100, "from 0 up", "stats.halfnorm(scale=0.1)"),
        "autocorrelation": (-_STRONGEST, _STRONGEST, "between -1 and 1", "stats.uniform(0, 1)"),
    }
    values = {name: getattr(noise, name, None) for name in ranges}
    return {
        name: 0.0 if each is None else setting(each, name, *ranges[name]) for name, each in values.items()
    }


def _normal(
    noise: GaussianNoise | LogNormalNoise,
    levels: Levels,
    data: Array,
    labels: Labels,
    in_logs: bool = False,
    units: Array | float = 1.0,
) -> NormalLikelihood:
    observed, settings = ~np.isnan(data), _settings(noise)

    def entries(name: str, none: float, power: int | None = None) -> Array:
        given = getattr(noise, name, None)
        return for_each_entry(
            np.array(none) if given is None else labels.read(given, name, power), data, name
        )

    bars = entries("errors", 0.0, 1)
    refuse_entries(np.isnan(bars) & observed, bars, "errors", "each observation needs its own")
    # NaN is no limit.
    lower, upper = np.fmax(entries("lower", np.nan), -np.inf), np.fmin(entries("upper", np.nan), np.inf)
    refuse_entries(lower >= upper, lower, "lower", "it must be under upper")
    if in_logs:
        remedy = "LogNormalNoise needs positive data, so give lower=, mark it missing or use GaussianNoise"
        refuse_entries(data.clip(lower, upper) <= 0, data, "data", remedy)
    sds = np.hypot(levels.sds, bars[observed])
    if not levels.priors and settings["relative"] == 0:  # The sds are known, and serve as units.
        if not sds.all():
            refuse_entries(
                (bars == 0) & observed, bars, "errors", "nothing else gives it any noise, so add sd="
            )
        units, sds = units * sds, np.ones(len(sds))
    series, least = None, settings["autocorrelation"]
    if noise.autocorrelation is not None:
        series = Series.of(noise.times, noise.series, data, labels)
        if (least.knots[0] if isinstance(least, Unknown) else least) < 0 and (series.gaps[:-1] % 1).any():
            raise ValueError(
                "autocorrelation may be negative only where times are whole numbers: keep it from 0 up"
            )
    priors = {name: each for name, each in settings.items() if isinstance(each, Unknown)}
    return NormalLikelihood(
        data,
        unknowns=Unknowns(levels.priors | priors),
        known={name: each for name, each in settings.items() if isinstance(each, float)},
        units=units * np.ones(len(sds)),
        variances=sds**2,
        groups=levels.groups,
        lower=lower[observed],
        upper=upper[observed],
        series=series,
        in_logs=in_logs,
    )
