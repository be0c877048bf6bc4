"""One face for scipy's two kinds of continuous distribution."""

import io
import pickle
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike
from scipy import special, stats
from scipy.interpolate import CubicHermiteSpline

from ampc._support.arrays import Array

# The last normal score whose tail probability is a float.
_FARTHEST_SCORE = 37.0
# Every quantile function works out to this score. Farther out, some of scipy's give nonsense or raise.
_SAFE_SCORE = 5.0
# Stands in for infinity, with room to add a few such numbers.
_HUGE = 1e300
# A table of quantiles reaches this score in steps of at most this, and is halved until it is this accurate.
_TABLE_SCORE, _TABLE_STEP, _TABLE_ERROR, _HALVINGS = 6.0, 0.1, 1e-10, 40


def is_distribution(value: object) -> bool:
    """Whether this is meant as a distribution, valid or not."""
    return hasattr(value, "cdf") or hasattr(value, "rvs")


def inner_limits(low: ArrayLike, high: ArrayLike) -> tuple[Array, Array]:
    """The nearest finite floats strictly between the limits."""
    return np.maximum(np.nextafter(low, np.inf), -_HUGE), np.minimum(np.nextafter(high, -np.inf), _HUGE)


@frozen(eq=False)
class Distribution:
    """A continuous distribution of one number, frozen or new-style."""

    source: Any
    low: float
    high: float

    @classmethod
    def of(cls, source: Any, argument: str) -> Self:
        """Check the user's distribution. `argument` says where it was given, for the errors."""
        if isinstance(source, stats.rv_histogram):  # it takes no parameters, so users never freeze it
            source = source.freeze()
        _refuse_other_kinds(source, argument)
        with np.errstate(all="ignore"):
            low, high = source.support()
            if _family(source) == "vonmises":  # SciPy repeats its one turn all along the line.
                low, high = stats.vonmises_line(*source.args, **source.kwds).support()
        if np.ndim(low) or np.ndim(high):
            raise ValueError(
                f"{argument} is {_spelling(source)}, whose parameters are arrays: "
                "give one distribution for each number, such as stats.norm(0, 1)"
            )
        if not low < high or (_family(source) in ("uniform", "Uniform") and not np.isfinite(high - low)):
            raise ValueError(
                f"{argument} is {_spelling(source)}, whose parameters are invalid: a scale must be positive "
                "and finite, and a range is spelled stats.uniform(low, high - low)"
            )
        return cls(source, float(low), float(high))

    @property
    def family(self) -> str:
        """scipy's name for it, such as "norm" or "Normal"."""
        return _family(self.source)

    def log_density(self, values: Array) -> Array:
        """The log density, which is -inf wherever scipy cannot give a number."""
        logs = _quietly(self.source.logpdf, values)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def to_scores(self, values: Array) -> Array:
        """Normal scores, each from its nearer tail; NaN outside the support."""
        above = self.source.sf if hasattr(self.source, "sf") else self.source.ccdf
        lower, upper = _quietly(self.source.cdf, values), _quietly(above, values)
        scores = np.where(lower <= upper, special.ndtri(lower), -special.ndtri(upper))
        within = (self.low < values) & (values < self.high)
        return np.where(within, scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE), np.nan)

    def from_scores(self, scores: Array) -> Array:
        """The values with these normal scores, finite and strictly inside the support."""
        far = (abs(scores) > _SAFE_SCORE).any()
        values = self._quantiles(scores.clip(*self._trusted_scores) if far else scores)
        values = np.where(np.isnan(values) & ~np.isnan(scores), np.copysign(np.inf, scores), values)
        return values.clip(*inner_limits(self.low, self.high))

    def __reduce__(self) -> tuple[Any, ...]:
        # In scipy 1.17 a copy of stats.Normal(mu=, sigma=) is a standard normal, even within another
        # distribution, because its __new__ is called without arguments. This copy skips __new__.
        import cloudpickle

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, value: object) -> Any:
                if type(value) is stats.Normal:
                    return object.__new__, (stats.Normal,), vars(value)
                return super().reducer_override(value)

        Pickler(buffer := io.BytesIO()).dump(self.source)
        return _restored, (buffer.getvalue(), self.low, self.high)

    def _quantiles(self, scores: Array) -> Array:
        if (table := self._table) is None:
            return self._own_quantiles(scores)
        values, beyond = table(scores), (scores < table.x[0]) | (scores > table.x[-1])
        values[beyond] = self._own_quantiles(scores[beyond])
        return np.asarray(values)

    @cached_property
    def _table(self) -> CubicHermiteSpline | None:
        """Quantiles by normal score, where SciPy would search for each at a millisecond apiece."""
        family = getattr(self.source, "dist", None)
        if not isinstance(family, stats.rv_continuous) or type(family)._ppf is not stats.rv_continuous._ppf:
            return None
        try:
            values = self._own_quantiles(np.arange(-_TABLE_SCORE, _TABLE_SCORE + 1))
        except (ValueError, OverflowError, RuntimeError):
            return None
        values = np.unique(values[np.isfinite(values)])
        scores = self.to_scores(values)
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):
                slopes = np.exp(stats.norm.logpdf(scores) - self.log_density(values))
            if len(values) < 2 or not (np.isfinite(slopes).all() and (np.diff(scores) > 0).all()):
                return None
            table, middles = CubicHermiteSpline(scores, values, slopes), (values[1:] + values[:-1]) / 2
            reached = self.to_scores(middles)
            # In shares of the prior, since a far tail's own cdf has few digits.
            errors = abs(table(reached) - middles) * np.exp(self.log_density(middles))
            (rough,) = np.nonzero(~(errors < _TABLE_ERROR) | (np.diff(scores) > _TABLE_STEP))
            if not len(rough):
                return table
            values, scores = (
                np.insert(values, rough + 1, middles[rough]),
                np.insert(scores, rough + 1, reached[rough]),
            )
        return None

    def _own_quantiles(self, scores: Array) -> Array:
        names = ("ppf", "isf") if hasattr(self.source, "ppf") else ("icdf", "iccdf")
        tails, values = special.ndtr(-abs(scores)), np.full(scores.shape, np.nan)
        for name, side in zip(names, (scores <= 0, scores > 0), strict=True):
            if side.any():
                values[side] = _quietly(getattr(self.source, name), tails[side])
        return values

    @cached_property
    def _trusted_scores(self) -> tuple[float, float]:
        return self._last_trusted(-1), self._last_trusted(1)

    def _last_trusted(self, sign: int) -> float:
        """The farthest score on one side, out to which the quantiles lead back to their scores."""
        trusted = sign * _SAFE_SCORE
        # Two stages, so that a root finder that raises far out does not cost the nearer scores.
        for scores in np.split(sign * np.arange(_SAFE_SCORE + 1, _FARTHEST_SCORE + 1), [3]):
            try:
                errors = self.to_scores(self._quantiles(scores)) - scores
            except (ValueError, OverflowError, RuntimeError):
                break
            for score, error in zip(scores, errors, strict=True):
                if not abs(error) < 0.1:
                    return trusted
                trusted = float(score)
        return trusted


def _restored(source: bytes, low: float, high: float) -> Distribution:
    return Distribution(pickle.loads(source), low, high)


def _quietly(function: Callable[[Array], Array], values: Array) -> Array:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.asarray(function(values), dtype=float)


def _family(source: Any) -> str:
    family = getattr(source, "dist", source)
    # A user's own class may bear any name.
    known = type(family).__module__.startswith("scipy.stats")
    return str(getattr(family, "name", type(family).__name__)) if known else ""


def _spelling(source: Any) -> str:
    if not hasattr(source, "kwds"):
        return str(source)
    arguments = [*map(str, source.args), *(f"{name}={value}" for name, value in source.kwds.items())]
    return f"stats.{source.dist.name}({', '.join(arguments)})"


def _refuse_other_kinds(source: Any, argument: str) -> None:
    kinds = {kind.__name__ for kind in type(getattr(source, "dist", source)).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        raise TypeError(
            f"{argument} is the discrete {getattr(source, 'name', None) or _spelling(source)}: "
            "give a continuous distribution, such as stats.uniform(low, high - low)"
        )
    if isinstance(source, type | stats.rv_continuous):
        name = source.__name__ if isinstance(source, type) else source.name
        raise TypeError(
            f"{argument} is stats.{name} without its parameters: call it, as in stats.{name}(...)"
        )
    if kinds & {"rv_continuous", "ContinuousDistribution", "Mixture"}:
        return
    if isinstance(source, tuple | list) and len(source) == 2:
        low, high = source
        if all(isinstance(end, int | float | np.number) for end in source):
            raise TypeError(
                f"{argument} is the bare pair {source!r}: for that range write "
                f"stats.uniform({low:g}, {high - low:g}), whose arguments are low and high - low"
            )
    raise TypeError(
        f"{argument} is {source!r}: give a continuous scipy distribution of one number, such as "
        "stats.norm(0, 1), or stats.multivariate_normal(...) for correlated parameters"
    )
