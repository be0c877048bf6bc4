"""Errors that are correlated in time: an Ornstein–Uhlenbeck process, which is AR(1) at even times."""

from typing import Any, Self

import numpy as np
from attrs import frozen
from scipy import special

from ampc._support.arrays import Array, Indices, Mask
from ampc._support.data.labels import Labels
from ampc._support.inputs import for_each_entry, refuse_entries
from ampc._support.jit import kernel
from ampc.noise.arguments import is_blank

# Independent errors are accused in one series of ten thousand.
_UNLIKELY = 1e-4
# A correlation under this narrows a posterior by less than a quarter.
_PLAIN = 0.25
# Residuals under this share of the noise, as of data made without any, say nothing about it.
_TELLING = 0.5
# A score counts for no more than this many of the usual size, so that a pair of outliers is no pattern.
_CLIPPED = 2.5
# For more gaps than this, NumPy's powers would take most of a job's time.
_MANY_GAPS = 16


@kernel
def _decays(rates: Array, gaps: Array) -> Array:
    """exp(rate · gap) to 1e-12, by a short series and ten squarings, which the compiler vectorises."""
    decays = np.empty((len(rates), len(gaps)))
    for row in range(len(rates)):
        for column in range(len(gaps)):
            x = max(rates[row] * gaps[column], -60.0) * (1 / 1024)
            excess = x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
            for _ in range(10):
                excess *= 2 + excess
            decays[row, column] = 1 + excess
    return decays


@kernel
def _pulls(scores: Array, kept: Array, kinds: Indices, previous: Indices) -> Array:
    sums = np.zeros((2, *scores.shape))
    for row in range(len(scores)):
        for entry, last in enumerate(previous):
            share = kept[row, kinds[entry]]
            precision = 1 / (1 - share * share)
            pull = (scores[row, entry] - share * scores[row, last]) * precision
            sums[0, row, entry] += pull
            sums[0, row, last] -= share * pull
            sums[1, row, entry] += precision
            sums[1, row, last] += share * share * precision
    return sums


@kernel
def _coloured(white: Array, kept: Array, kinds: Indices, order: Indices) -> Array:
    scores, last = np.empty(white.shape), 0.0
    for row in range(len(white)):
        for entry in order:
            share = kept[row, kinds[entry]]
            last = scores[row, entry] = share * last + np.sqrt(1 - share * share) * white[row, entry]
    return scores


@frozen(eq=False)
class Series:
    """How observations follow one another. The first of each series follows itself, after an infinite gap.

    Attributes:
        previous: The observation before each.
        gaps: The distinct times from one to the next.
        kinds: Which of those each observation has.
        order: The observations series by series, each in the order of time.
    """

    previous: Indices
    gaps: Array
    kinds: Indices
    order: Indices

    @classmethod
    def of(cls, times: Any, names: Any, data: Array, labels: Labels) -> Self:
        if not data.ndim or len(data) == 1:
            raise ValueError(
                f"autocorrelation runs along the first axis, but data has shape {data.shape}: put time first"
            )
        observed = ~np.isnan(data)
        columns = _columns(names, data, labels)
        moments = _ranks(columns).reshape(data.shape) if times is None else _moments(times, data, labels)
        refuse_entries(observed & ~np.isfinite(moments), moments, "times", "each observation needs a time")
        columns, moments = columns[observed.ravel()], moments[observed]
        order = np.lexsort((moments, columns))
        follows = np.diff(columns[order]) == 0
        previous, gaps = np.arange(len(order)), np.full(len(order), np.inf)
        previous[order[1:][follows]] = order[:-1][follows]
        gaps[order[1:][follows]] = np.diff(moments[order])[follows]
        for moment in moments[gaps == 0]:
            raise ValueError(
                f"times has {moment:g} twice in one series, and such errors would be equal: "
                "average the repeats, or say with series= which site or instrument each is from"
            )
        return cls(previous, *np.unique(gaps, return_inverse=True), order)

    def whiten(self, scores: Array, correlation: Array) -> Array:
        """What is new in each score, in units of its sd."""
        kept = self.kept(correlation)[self.kinds]
        return (scores - kept * scores.take(self.previous, -1)) / np.sqrt(1 - kept**2)

    def kept(self, correlation: Array) -> Array:
        """The correlation across each distinct gap."""
        if len(self.gaps) < _MANY_GAPS or (correlation <= 0).any():
            return correlation**self.gaps
        return _decays(np.log(correlation).ravel(), self.gaps).reshape(*correlation.shape[:-1], -1)

    def pulls(self, scores: Array, correlation: Array) -> Array:
        """The inverse correlation matrix times each row of scores, and that matrix's diagonal."""
        return _pulls(*self._rows(scores, correlation), self.kinds, self.previous).reshape(2, *scores.shape)

    def colour(self, white: Array, correlation: Array) -> Array:
        """The inverse of `whiten`."""
        return _coloured(*self._rows(white, correlation), self.kinds, self.order).reshape(white.shape)

    def _rows(self, scores: Array, correlation: Array) -> tuple[Array, Array]:
        kept = np.broadcast_to(self.kept(correlation), (*scores.shape[:-1], len(self.gaps)))
        return np.ascontiguousarray(scores.reshape(-1, len(self.order))), kept.reshape(
            -1, len(self.gaps)
        ).copy()


def _columns(names: Any, data: Array, labels: Labels) -> Indices:
    """A number for each entry's series, which is its column together with its label, if it has one."""
    columns = np.arange(data.size) % data[0].size
    if names is None:
        return columns
    given = np.array(names, dtype=object)
    if isinstance(names, list | tuple) and names and isinstance(names[0], tuple):  # such as (well, depth)
        given = np.fromiter(names, object)
    names, numbers = _by_row(labels.arrange(given, names, "series"), data, "series").ravel(), dict[Any, int]()
    if any(map(is_blank, names[~np.isnan(data).ravel()])):
        raise ValueError("series has an empty label: each observation needs the name of its series")
    return np.array([numbers.setdefault(key, len(numbers)) for key in zip(columns, names, strict=True)])


def _ranks(columns: Indices) -> Array:
    """Each entry's place within its own series."""
    order, ranks = np.argsort(columns, kind="stable"), np.empty(len(columns))
    ranks[order] = np.arange(len(columns)) - np.searchsorted(columns[order], columns[order])
    return ranks


def _moments(given: Any, data: Array, labels: Labels) -> Array:
    """Each entry's time. Dates and durations are counted in days."""
    array = np.asarray(given)
    if array.dtype == object and hasattr(array.flat[0], "toordinal"):
        array = np.array([_universal(each) for each in array.flat], "datetime64[us]").reshape(array.shape)
    if array.dtype.kind in "mM":
        days = (array - np.nanmin(array)) / np.timedelta64(1, "D")
        return _by_row(labels.arrange(days, given, "times"), data, "times")
    return _by_row(Labels(labels.axes).read(given, "times"), data, "times")


def _by_row(values: np.ndarray, data: Array, argument: str) -> np.ndarray:
    """In the data's shape, from one value for each row or for each entry."""
    if values.shape == (len(data),):
        values = values.reshape(-1, *[1] * (data.ndim - 1))
    elif values.size != data.size and values.shape[:1] != (len(data),):
        raise ValueError(
            f"{argument} has shape {values.shape}, but data has shape {data.shape}: give one for each row"
        )
    return for_each_entry(values, data, argument)


def _universal(moment: Any) -> Any:
    offset = moment.utcoffset() if hasattr(moment, "utcoffset") else None
    return moment if offset is None else moment.replace(tzinfo=None) - offset


def plain_autocorrelation(scores: Array) -> tuple[int, float] | None:
    """An axis along which these scores, NaN where missing, plainly follow one another, and how closely."""
    seen: Mask = np.isfinite(scores)
    if not seen.any() or (usual := np.median(abs(scores[seen])) / special.ndtri(0.75)) < _TELLING:
        return None
    scores = scores.clip(-_CLIPPED * usual, _CLIPPED * usual)
    for axis in range(scores.ndim):
        along = np.moveaxis(scores, axis, -1).reshape(-1, scores.shape[axis])
        # An entry's neighbour is the next one that was observed.
        rows, values = np.nonzero(np.isfinite(along))[0], along[np.isfinite(along)]
        products = (values[1:] * values[:-1])[rows[1:] == rows[:-1]]
        if len(products):
            correlation = float(products.mean() / np.mean(values**2))
            if correlation > max(_PLAIN, -special.ndtri(_UNLIKELY) / np.sqrt(len(products))):
                return axis, min(correlation, 1.0)
    return None
