"""A Gaussian random field, as the user describes it."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats, refuse_entries
from ampc.priors.distributions import Distribution, is_distribution
from ampc.priors.roots import DenseRoot

# A run's Jacobian takes 0.8 MB for each output here, and 4,000 draws take 3.2 GB.
MOST_POINTS = 100_000
# A covariance matrix takes 0.8 GB here, and so does its root.
MOST_MATRIX_POINTS = 10_000


@frozen(eq=False, init=False, repr=False)
class RandomField:
    """The prior of a quantity that varies in space: a Gaussian field with a Matérn covariance.

    It is an entry of a prior, and the model gets an array with a value for each point. `mean`, `sd` and
    `length` may each be a scipy distribution, and are then inferred as `mean[name]` and so on.

    Args:
        points: Up to 100,000 places, shaped (point,) or (point, axis), with up to three axes.
        sd: The standard deviation: one number, or one for each point. The default is 1.
        length: The correlation length, or a list with one for each axis. At smoothness 0.5 the correlation
            at a distance r is exp(-r / length).
        smoothness: Matérn's ν: 0.5 is rough, 1.5 has slopes, and inf gives the Gaussian correlation.
        mean: One number, or one for each point.
        log: Whether the model gets the field's exponential. The other arguments describe the logarithm.
        covariance: A matrix of your own, for up to 10,000 points, in place of `length` and `smoothness`.
            `sd` multiplies the field that it describes, and `points` serves only for plots.
        names: A name for each point, as a template's placeholders have them. The default is `name[0]`...

    Examples:
        >>> import ampc
        >>> import numpy as np
        >>> field = ampc.RandomField(np.linspace(0, 1, 200), length=0.3, log=True)
        >>> def travel_time(speed):
        ...     return np.mean(1 / speed)
        >>> ampc.Problem(travel_time, {"speed": field}, 1.4, ampc.GaussianNoise(sd=0.1)).prior.size
        200
    """

    points: Array | None
    sd: Any
    length: tuple[Any, ...]
    smoothness: float
    mean: Any
    log: bool
    covariance: Array | None
    names: tuple[str, ...] | None

    def __init__(
        self,
        points: ArrayLike | None = None,
        sd: Any = 1.0,
        length: Any = None,
        smoothness: float = 1.5,
        mean: Any = 0.0,
        log: bool = False,
        *,
        covariance: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        places = None if points is None else _points(points)
        matrix = None if covariance is None else _covariance(covariance, places)
        if matrix is not None:
            if length is not None:
                raise ValueError("RandomField has both covariance and length: give one of them")
            size, lengths = len(matrix), tuple[Any, ...]()
        elif places is None or length is None:
            raise ValueError("RandomField needs points and their correlation length, or a covariance matrix")
        else:
            size, lengths = len(places), _lengths(length, places.shape[1])
        if isinstance(smoothness, bool) or not isinstance(smoothness, Real) or not smoothness > 0:
            raise ValueError(f"smoothness is {smoothness!r}: give a positive number, such as 0.5, 1.5 or 2.5")
        if not isinstance(log, bool | np.bool_):
            raise TypeError(f"log is {log!r}: give True or False")
        if names is not None and (isinstance(names, str) or len(names) != size):
            raise ValueError(f"names is {names!r:.80}: give a name for each of the {size:,} points")
        self.__attrs_init__(
            places,
            _setting(sd, "sd", size, positive=True),
            lengths,
            float(smoothness),
            _setting(mean, "mean", size, positive=False),
            bool(log),
            matrix,
            None if names is None else tuple(names),
        )

    @property
    def size(self) -> int:
        """The number of points."""
        rows = self.points if self.covariance is None else self.covariance
        assert rows is not None
        return len(rows)

    @property
    def _settings(self) -> tuple[Any, ...]:
        """The mean, the sd and each length: numbers, or distributions."""
        return self.mean, self.sd, *self.length

    def _unknowns(self, name: str) -> dict[str, Any]:
        """The settings that are inferred, under their names."""
        axes = [f", {axis}" for axis in "xyz"[: len(self.length)]] if len(self.length) != 1 else [""]
        names = f"mean[{name}]", f"sd[{name}]", *(f"length[{name}{axis}]" for axis in axes)
        return {key: each for key, each in zip(names, self._settings, strict=True) if is_distribution(each)}

    def __repr__(self) -> str:
        return f"<RandomField of {self.size:,} points>"


def _points(points: ArrayLike) -> Array:
    places = as_floats(points, "points")
    if places.ndim not in (1, 2) or not places.size or places[0].size > 3:
        raise ValueError(
            f"points has shape {places.shape}: give a row for each point, with one, two or three "
            "coordinates. For a grid, write np.c_[x.ravel(), y.ravel()]"
        )
    if len(places) > MOST_POINTS:
        raise ValueError(
            f"points has {len(places):,} rows, and the limit is {MOST_POINTS:,}: "
            "give the field fewer points, and interpolate it in the model"
        )
    refuse_entries(~np.isfinite(places), places, "points", "every coordinate must be finite")
    return read_only(places.reshape(len(places), -1))


def _covariance(covariance: ArrayLike, points: Array | None) -> Array:
    if (rows := max(getattr(covariance, "shape", ()), default=0)) > MOST_MATRIX_POINTS:
        raise ValueError(
            f"covariance has {rows:,} rows, and the limit is {MOST_MATRIX_POINTS:,}: "
            "describe a larger field by points and length"
        )
    matrix = as_floats(covariance, "covariance")
    size = len(np.atleast_1d(matrix) if points is None else points)
    if matrix.shape != (size, size) or not size:
        raise ValueError(f"covariance has shape {matrix.shape}: give a row and a column for each point")
    refuse_entries(~np.isfinite(matrix), matrix, "covariance", "every entry must be finite")
    refuse_entries(np.diag(matrix.diagonal() <= 0), matrix, "covariance", "a variance must be positive")
    correlation = correlation_of(matrix)
    refuse_entries(abs(correlation - correlation.T) > 1e-6, matrix, "covariance", "it must be symmetric")
    try:
        DenseRoot.of(correlation)
    except np.linalg.LinAlgError:
        raise ValueError(
            "covariance is not positive definite: some combination of the points has a negative variance. "
            "If rounding did that, add a little to the diagonal"
        ) from None
    return read_only(matrix)


def correlation_of(covariance: Array) -> Array:
    spreads = np.sqrt(covariance.diagonal())
    return covariance / spreads / spreads[:, None]


def _lengths(length: Any, axes: int) -> tuple[Any, ...]:
    each = [length] if is_distribution(length) or not np.iterable(length) else list(length)
    if isinstance(length, str) or len(each) not in (1, axes):
        raise ValueError(f"length is {length!r:.80}: give one length, or one for each of the {axes} axes")
    return tuple(_setting(one, "length", 1, positive=True) for one in each)


def _setting(value: Any, argument: str, size: int, positive: bool) -> Any:
    if is_distribution(value):
        if Distribution.of(value, argument).low < 0 and positive:
            raise ValueError(
                f"{argument} has a prior that allows negative values: "
                "give one such as stats.lognorm(0.5, scale=median)"
            )
        return value
    values = as_floats(value, argument)
    if values.size not in (1, size):
        each = f", one for each of the {size:,} points" if size > 1 else ""
        raise ValueError(f"{argument} has shape {values.shape}: give one number{each}, or a distribution")
    refuse_entries(~np.isfinite(values), values, argument, "it must be finite")
    refuse_entries((values <= 0) & positive, values, argument, "it must be positive")
    return values.item() if values.size == 1 else read_only(values.ravel())
