"""The arguments of a normal or log-normal noise that ask for more than a level, and their likelihood."""

from typing import Any

import numpy as np
from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.inputs import as_floats, for_each_entry, refuse_entries
from ampc._support.labels import Labels
from ampc.noise.arguments import setting
from ampc.noise.densities.levels import Levels
from ampc.noise.normal.errors import NormalErrors
from ampc.noise.normal.likelihood import NormalLikelihood
from ampc.noise.series import Series
from ampc.noise.unknowns.conditional import Unknowns, quantiles_of
from ampc.noise.unknowns.marginal import Marginal

# Nearer to 1 than this, what is new in each error would be lost to rounding.
_STRONGEST = 1 - 1e-12


@frozen(eq=False, kw_only=True)
class NormalSettings:
    """Checked as far as they can be without the data."""

    relative: Any = None
    errors: Any = None
    autocorrelation: Any = None
    times: Any = None
    lower: Any = None
    upper: Any = None

    def __attrs_post_init__(self) -> None:
        self._settings()
        if self.times is not None and self.autocorrelation is None:
            raise ValueError(
                "times place correlated errors, but autocorrelation is not given: give it, or drop times"
            )
        if self.autocorrelation is not None and (limits := {"lower", "upper"} & set(self.given)):
            raise ValueError(
                f"autocorrelation with {' and '.join(sorted(limits))} is not supported, as that likelihood "
                "has no closed form: drop one, or mark the readings past a limit as missing"
            )
        if self.errors is not None:
            bars = as_floats(self.errors, "errors")
            refuse_entries(
                (bars < 0) | np.isinf(bars), bars, "errors", "an error bar is finite, and 0 or more"
            )

    @property
    def given(self) -> list[str]:
        names = ("relative", "errors", "autocorrelation", "times", "lower", "upper")
        return [name for name in names if getattr(self, name) is not None]

    def known_variances(self, levels: Levels, data: Array, labels: Labels) -> Array:
        """The squares of a known sd and of the error bars, for each observation."""
        observed = ~np.isnan(data)
        bars = np.zeros(data.shape)
        if self.errors is not None:
            bars = for_each_entry(labels.read(self.errors, "errors", 1), data, "errors")
            refuse_entries(np.isnan(bars) & observed, bars, "errors", "each observation needs its own")
        variances = bars[observed] ** 2 + (0 if levels.priors else levels.units**2)
        if not levels.priors and not np.any(self._settings()[0]) and not variances.all():
            refuse_entries(
                (bars == 0) & observed, bars, "errors", "nothing else gives it any noise, so add sd="
            )
        return variances

    def likelihood(
        self, levels: Levels, data: Array, labels: Labels, in_logs: bool = False
    ) -> NormalLikelihood:
        observed, (relative, autocorrelation) = ~np.isnan(data), self._settings()
        lower, upper = self._limits(data, labels)
        centres = data.clip(lower, upper)
        if in_logs:
            remedy = (
                "LogNormalNoise needs positive data, so give lower=, mark it missing or use GaussianNoise"
            )
            refuse_entries(centres <= 0, centres, "data", remedy)
        series = None if self.autocorrelation is None else Series.of(self.times, data, labels)
        if series is not None and np.min(autocorrelation) < 0 and (series.gaps[:-1] % 1).any():
            raise ValueError(
                "autocorrelation may be negative only where times are whole numbers: keep it from 0 up"
            )
        priors = {
            name: quantiles_of(prior.distribution, 1e-280, 1e280) ** (1 / prior.power)
            for name, prior in zip(levels.names, levels.priors, strict=True)
        }
        settings = {"relative": relative, "autocorrelation": autocorrelation}
        priors |= {name: each for name, each in settings.items() if isinstance(each, np.ndarray)}
        errors = NormalErrors(
            centres=centres[observed],
            variances=self.known_variances(levels, data, labels),
            groups=levels.groups if levels.priors else None,
            relative=None if isinstance(relative, np.ndarray) else relative,
            autocorrelation=None if isinstance(autocorrelation, np.ndarray) else autocorrelation,
            series=series,
            sides=(1.0 * (data >= upper) - (data <= lower))[observed],
            log_slopes=np.log(centres[observed]) if in_logs else np.zeros(observed.sum()),
        )
        density, limits = Marginal(errors, Unknowns.of(priors)), (lower[observed], upper[observed])
        return NormalLikelihood(data=data, density=density, errors=errors, limits=limits, in_logs=in_logs)

    def _settings(self) -> tuple[float | Array, float | Array]:
        relative, correlation = (
            0.0 if each is None else each for each in (self.relative, self.autocorrelation)
        )
        return (
            setting(relative, "relative", 0.0, 1e100, "from 0 up", "stats.halfnorm(scale=0.1)"),
            setting(
                correlation,
                "autocorrelation",
                -_STRONGEST,
                _STRONGEST,
                "between -1 and 1",
                "stats.uniform(0, 1)",
            ),
        )

    def _limits(self, data: Array, labels: Labels) -> tuple[Array, Array]:
        """NaN is no limit."""

        def limit(name: str, none: float) -> Array:
            given = getattr(self, name)
            values = for_each_entry(labels.read(np.nan if given is None else given, name), data, name)
            return np.where(np.isnan(values), none, values)

        lower, upper = limit("lower", -np.inf), limit("upper", np.inf)
        refuse_entries(lower >= upper, lower, "lower", "it must be under upper")
        return lower, upper
