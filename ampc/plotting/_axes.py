"""What the plots share: grids of axes, a scale for each parameter, and labels that stay text."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from ampc._support.arrays import Array
from ampc._support.extras import require
from ampc._support.words import printable
from ampc.result.record import Record
from ampc.result.statistics import most_informed

Grid = NDArray[np.object_]

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
BLUE, ORANGE, GREEN, RED = COLOURS[:4]
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Positive draws get a log axis if their 97.5% quantile is this many times their median. Exponential draws,
# as of a posterior that leans on a bound at zero, reach 5.3.
_LOG_RATIO = 6.5
# Ticks within this share of an axis's end would run into those of the next panel.
_CLEAR = 0.04
# The share of draws left out of view at each end, so that a few far ones do not squash the rest.
_TAIL = 0.002
# Under heavy tails an axis stops this many interquartile ranges past the quartiles.
_HEAVY_TAILS = 12
# Of more parameters than this, only the few that the data narrowed most are shown unless they are named.
_MOST_NAMES, _FEW = 500, 30


def matplotlib(module: str) -> ModuleType:
    return require(f"matplotlib.{module}", "plot", "ampc.plotting")


def checked(result: object) -> Record:
    if not isinstance(result, Record):
        raise TypeError(f"result must come from ampc.sample or ampc.load, not {type(result).__name__}")
    return result


def chosen(result: Record, names: str | Iterable[str] | None) -> list[str]:
    known = checked(result).names
    if names is None:
        names = [
            known[each] for each in most_informed(result, len(known) if len(known) <= _MOST_NAMES else _FEW)
        ]
    names = [names] if isinstance(names, str) else list(names)
    if not names or any(name not in known for name in names):
        hint = ". For a field, use ampc.plotting.field" * bool(result._fields)
        raise ValueError(f"names must be one or more of {list(known)!s:.1000}, not {names!r}{hint}")
    return names


def given(axes: Any, count: int, plot: str) -> Grid:
    """The user's axes, in a flat array."""
    flat = np.array(axes, dtype=object).ravel()
    if len(flat) < count or not all(isinstance(each, matplotlib("axes").Axes) for each in flat):
        raise ValueError(f"axes must hold {count} matplotlib Axes for this {plot} plot, not {axes!r}")
    return flat[:count]


def panels(count: int, axes: Any, plot: str, size: tuple[float, float]) -> Grid:
    """`count` axes in a flat array: the user's, or a new, roughly square sheet of panels of this size."""
    if axes is not None:
        return given(axes, count, plot)
    width, height = size
    rows = math.ceil(count / max(1, round(math.sqrt(count * height / width))))
    columns = math.ceil(count / rows)
    inches = max(columns * width, 5.0), max(rows * height + 0.4, 3.0)
    figure = matplotlib("pyplot").figure(figsize=inches, layout="constrained")
    sheet = figure.add_gridspec(rows, columns)
    return np.array([figure.add_subplot(sheet[index]) for index in range(count)])


def label(name: str, width: int = 14) -> str:
    text = printable(name)
    head, bracket, rest = text.partition("[")
    if len(text) > width and bracket and 0 < len(head) <= width + 2:  # as in autocorrelation[flow]
        return f"{head}\n{textwrap.fill(bracket + rest, width, max_lines=3, placeholder='…')}"
    return textwrap.fill(text, width + 2 * (len(text) <= width + 2), max_lines=4, placeholder="…")


def legend(owner: Any, axes: Sequence[Any], **options: Any) -> None:
    """One entry for each kind of thing drawn on these axes."""
    entries = {
        text: handle for each in axes for handle, text in zip(*each.get_legend_handles_labels(), strict=True)
    }
    if entries:
        owner.legend(entries.values(), entries.keys(), frameon=False, **options)


def flag(result: Record, axes: Any) -> None:
    """A picture travels without its summary, so it carries a bad verdict itself."""
    if not result.converged:
        axes.set_title(
            "approximate" if result._approximate else "not converged",
            loc="left",
            color=RED,
            fontsize="medium",
        )


@frozen
class Scale:
    """How one parameter is laid along an axis. `low` and `high` are after `forward`."""

    name: str
    log: bool
    low: float
    high: float
    title: str

    @classmethod
    def of(cls, result: Record, name: str, draws: Array | None = None) -> Self:
        draws = result[name] if draws is None else draws
        values = draws[np.isfinite(draws)]
        shares = [_TAIL, 0.25, 0.5, 0.75, 0.975, 1 - _TAIL]
        marks = np.quantile(values, shares) if values.size else np.zeros(len(shares))
        log = bool(marks[0] > 0 and marks[4] > _LOG_RATIO * marks[2])
        low, lower, _, upper, _, high = np.log10(marks) if log else marks
        if upper > lower:
            reach = _HEAVY_TAILS * (upper - lower)
            low, high = max(low, lower - reach), min(high, upper + reach)
        margin = 0.1 * (high - low) if high - low > 1e-12 * abs(high) else 0.05 * abs(high) or 1.0
        return cls(name, log, low - margin, high + margin, result._annotations.with_unit(name))

    def forward(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log10(values) if self.log else values

    def back(self, places: Array) -> Array:
        with np.errstate(over="ignore"):
            return 10.0**places if self.log else places

    def edges(self, bins: int) -> Array:
        return np.linspace(self.low, self.high, bins + 1)

    def apply(self, axes: Any, side: str, labelled: bool = True) -> None:
        """Set the limits and ticks of the "x" or "y" side, and its label if `labelled`."""
        ticker, axis = matplotlib("ticker"), getattr(axes, f"{side}axis")
        limits = self.back(np.array([self.low, self.high]))
        axes.set(**{f"{side}scale": "log" if self.log else "linear", f"{side}lim": limits})
        clear = _CLEAR * (self.high - self.low)
        first, last = self.low + clear, self.high - clear
        locator = ticker.MaxNLocator(3 if self.log else 4, steps=[1, 2, 5, 10], integer=self.log)
        ticks = locator.tick_values(first, last)
        step, ticks = ticks[1] - ticks[0], ticks[(ticks >= first) & (ticks <= last)]
        # Each tick is written in full: an offset in the corner would collide with the next panel.
        texts = [f"$10^{{{tick:zg}}}$" if self.log else _tick(tick, step, abs(ticks).max()) for tick in ticks]
        axis.set_ticks(self.back(ticks), texts)
        axis.set_minor_locator(ticker.NullLocator())
        axes.tick_params(side, labelsize="small", **{"labelbottom" if side == "x" else "labelleft": labelled})
        if labelled:
            axis.set_label_text(label(self.title), **LITERAL)


def _tick(value: float, step: float, largest: float) -> str:
    """Just the digits that tell one tick from the next, in the style that suits the axis's `largest`."""
    if abs(value) < step / 2 and not 1e-4 < step < 1e5:
        return "0"
    if max(largest, step) < 1e6 and (step > 1e-4 or largest > 1e-2):
        return f"{value:z.{max(0, -math.floor(math.log10(1.001 * step)))}f}"
    digits = math.floor(math.log10(1.001 * abs(value))) - math.floor(math.log10(1.001 * step))
    return (
        np.format_float_scientific(value, max(0, digits), trim="-", exp_digits=1)
        .replace("+", "")
        .replace(".e", "e")
    )
