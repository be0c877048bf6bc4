"""One run's outputs beside the data, as `ampc check` shows and saves them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from attrs import Factory, frozen

from ampc._support.arrays import Array, Indices
from ampc._support.data.entries import Entries
from ampc._support.words import counted, printable
from ampc.cli.columns import aligned, figure
from ampc.models.adapter import adapter_of
from ampc.noise.likelihood import Likelihood
from ampc.problem import Problem

# A table of up to this many rows is shown whole. Of a longer one, so many of the worst and from each end.
_MOST_ROWS, _WORST, _ENDS = 40, 12, 3


@frozen(eq=False)
class Comparison:
    """A data set or a forecast, with a flat array for each column.

    Attributes:
        data: None for a forecast.
        misfit: Each row's miss in units of the noise. It is infinite where the model has no number.
        more: Further columns to save.
    """

    name: str
    kind: str
    entries: Entries
    model: Array
    data: Array | None = None
    misfit: Array | None = None
    more: dict[str, Any] = Factory(dict)

    def labels(self, rows: Indices) -> list[str]:
        return [str(row + 1) for row in rows] if self.entries.counted else self.entries.labels(rows)

    def columns(self) -> dict[str, Array]:
        data = np.full(len(self.model), np.nan) if self.data is None else self.data
        return {"data": data, "model": self.model, "model - data": self.model - data}

    def largest_misfit(self) -> float:
        return -1.0 if self.data is None or self.misfit is None else self.misfit[~np.isnan(self.data)].max()

    def text(self) -> str:
        every, worst = np.arange(len(self.model)), self._worst()
        if len(every) <= _MOST_ROWS:
            named = self.labels(worst[:1]) if len(every) > 1 else []
            lines = [f"  The worst fit is at {printable(self.heading)} {printable(each)}." for each in named]
            return "\n".join([self._table(every.tolist()), *lines])
        ends = self._table([*range(_ENDS), None, *every[-_ENDS:].tolist()])
        if not len(worst):
            return ends
        title = f"  The {len(worst)} of its {counted(len(every), 'row')} that fit worst:"
        return "\n".join([ends, title, self._table(worst.tolist())])

    @property
    def heading(self) -> str:
        names = [name or "site" for name, _ in self.entries.columns]
        return "row" if self.entries.counted else ", ".join(names) if names != ["site"] else "label"

    def _worst(self) -> Indices:
        """By turns the largest in units of the noise and in the data's own, since either can hide a slip."""
        if self.data is None or self.misfit is None or np.isnan(self.model).all():
            return np.arange(0)
        (rows,) = np.nonzero(~np.isnan(self.data))
        misses = self.misfit[rows], np.nan_to_num(abs(self.model - self.data)[rows], nan=np.inf)
        orders = np.column_stack([rows[np.argsort(-each, kind="stable")[:_WORST]] for each in misses])
        return np.array(list(dict.fromkeys(orders.ravel().tolist()))[:_WORST])

    def _table(self, rows: Sequence[int | None]) -> str:
        columns = {"model": self.model} if self.data is None else self.columns()
        lines = [[self.heading, *columns]]
        for row in rows:
            if row is None:
                lines.append(["..."] * len(lines[0]))
            else:
                lines.append(
                    [*self.labels(np.array([row])), *(figure(each[row]) for each in columns.values())]
                )
        return aligned(lines)


def compared(problem: Problem, flat: Array, extras: Mapping[str, Array]) -> Iterator[Comparison]:
    """The fitted data sets, those for validation, and then the other outputs."""
    notes, misfit = problem._annotations, _misfit(problem.likelihood, flat)
    for name, part in problem._layout.slices.items():
        entries = notes.entries(name, problem._layout.shapes[name])
        yield Comparison(name, "Data set", entries, flat[part], problem.data.ravel()[part], misfit[part])
    for name, held in problem._held_out.items():
        model = np.ravel(extras.get(name, np.full(held.data.size, np.nan)))
        entries = notes.entries(name, held.data.shape)
        yield Comparison(
            name, "Validation set", entries, model, held.data.ravel(), _misfit(held.likelihood, model)
        )
    kinds = dict.fromkeys(getattr(adapter_of(problem.model), "_recorded", ()), "Recorded, not fitted:")
    kinds |= dict.fromkeys(notes.candidates, "Candidate")
    for name, values in extras.items():
        if name not in problem._held_out:
            yield Comparison(
                name, kinds.get(name, "Forecast"), notes.entries(name, values.shape), values.ravel()
            )


def _misfit(likelihood: Likelihood, outputs: Array) -> Array:
    # A gap is filled with its datum, so that under correlated noise it spoils no other row.
    given = np.isfinite(outputs)
    residual = likelihood.residuals(np.where(given, outputs, likelihood.data)[None])[0]
    possible = np.isfinite(residual)
    misfit = np.zeros(len(outputs))
    with np.errstate(all="ignore"):
        scores = abs(residual) / likelihood.scales(np.where(possible, residual, 0.0))
    misfit[likelihood.observed] = np.where(possible, scores, np.inf)
    return np.where(given, misfit, np.inf)
