"""The plain data of a finished job."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
from attrs import Factory, field, frozen

from ampc._support.arrays import Array, Indices, own_arithmetic, read_only
from ampc._support.data.annotations import Annotations
from ampc._support.data.entries import Entries
from ampc._support.data.layout import PLAIN, Layout
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History
from ampc.result.compact import Compact
from ampc.result.comparison import Comparison
from ampc.result.fields import Field, Fields
from ampc.result.forecast import Forecast
from ampc.result.predictive import BestFit, Predictive
from ampc.store.table import RunTable


@frozen(kw_only=True)
class Failure:
    """A run of the model that failed.

    Attributes:
        parameters: Where, by name.
        phase: The phase of the job that asked for it.
        cause: What went wrong.
    """

    parameters: dict[str, float]
    phase: str
    cause: str


@frozen(eq=False, kw_only=True)
class Samples:
    """The surrogate's flat outputs at some rows of parameters, from which `emulate` makes a copy of it.

    Attributes:
        near: The parameters and the outputs in and around the posterior.
        far: The same over the prior, if the sampler had a surrogate.
    """

    near: tuple[Array, Compact]
    far: tuple[Array, Compact] | None


@frozen(eq=False, kw_only=True, repr=False)
class Record:
    """All that a `Result` holds, and documents. Its tables, plots and files are functions of this.

    Attributes:
        _comparisons: Each data set beside its predictions, those for validation too.
        _columns: Which of the runs' parameters each column of the draws is. The rest are fields' points.
        _scenario_runs: How often each scenario has run.
        _approximate: Whether the sampler's answer is an approximation, which no check can confirm.
    """

    draws: Array = field(converter=read_only)
    names: tuple[str, ...]
    converged: bool
    message: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    check: Check | None
    r_hat: Array = field(converter=read_only)
    effective_size: Array = field(converter=read_only)
    log_evidence: float
    log_evidence_error: float
    model_runs: int
    low_fidelity_runs: int
    runs: RunTable
    history: History
    data: Array = field(converter=read_only)
    predictive: Predictive
    best_fit: BestFit | None
    prior_quantiles: Array = field(converter=read_only)
    seed: int
    version: str
    fixed: dict[str, float] = Factory(dict)
    forecasts: dict[str, Forecast] = Factory(dict)
    _layout: Layout = field(alias="_layout")
    _annotations: Annotations = field(alias="_annotations", factory=Annotations)
    _comparisons: dict[str, Comparison] = field(alias="_comparisons")
    _columns: Indices = field(alias="_columns")
    _fields: dict[str, Field] = field(alias="_fields", factory=dict)
    _samples: Samples | None = field(alias="_samples", default=None)
    _scenario_runs: dict[str, int] = field(alias="_scenario_runs", factory=dict)
    _approximate: bool = field(alias="_approximate", default=False)

    @_layout.default
    def _plain(self) -> Layout:
        return Layout({PLAIN: self.data.shape}, keyed=False)

    @_comparisons.default
    def _from_predictive(self) -> dict[str, Comparison]:
        """For files of the formats 1 and 2, which hold no comparisons."""
        made, size = self.predictive, self.prior_quantiles.shape[1]
        parameters = self.draws[:, :: made.thin, :size].reshape(-1, size)
        found = {}
        for key, columns in self._layout.slices.items():
            outputs, observations, terms = (
                None if each is None else each.reshape(len(parameters), -1)[:, columns]
                for each in (made.outputs, made.observations, made.log_likelihood)
            )
            assert outputs is not None
            data = self.split(self.data)[key]
            found[key] = Comparison.of(data, outputs, observations, terms=terms, parameters=parameters)
        return found

    @_columns.default
    def _every_column(self) -> Indices:
        return np.arange(self.prior_quantiles.shape[1])

    def __attrs_post_init__(self) -> None:
        if self.draws.ndim != 3 or self.draws.shape[2] != len(self.names):
            raise ValueError(
                f"draws must be shaped (chain, draw, {len(self.names)}), one column for each of "
                f"{self.names}, not {self.draws.shape}"
            )

    @property
    @own_arithmetic
    def kl_divergence(self) -> float:
        """The check's estimate of KL(surrogate's posterior ‖ true posterior), or 0 with no surrogate error.

        It is NaN if the check had fewer than two runs. It is an estimate, not a bound.
        """
        return 0.0 if self.check is None else self.check.kl_divergence

    @property
    @own_arithmetic
    def hellinger_distance(self) -> float:
        """The check's estimate of the Hellinger distance between the same two posteriors."""
        return 0.0 if self.check is None else self.check.hellinger_distance

    @cached_property
    def fields(self) -> Mapping[str, Array]:
        """Each random field's draws by name, shaped (draw, point), in the model's units.

        They are made when they are first asked for. The rows follow `draws` chain after chain, and those of
        a large field are thinned evenly to 4,000 or more.
        """
        return Fields(self._fields, len(self.draws))

    @property
    def missing(self) -> int:
        """How many entries of the data were left out as missing."""
        return int(np.isnan(self.data).sum())

    @property
    def runs_by_phase(self) -> dict[str, int]:
        """How many of `runs` each phase made: under `AMPC`, "offline", "online" and "check"."""
        return dict(Counter(self.runs.phases))

    @property
    def failures(self) -> tuple[Failure, ...]:
        """Every failed run with its cause, those that a retry cured included."""
        rows = zip(self.runs.parameters[:, self._columns], self.runs.phases, self.runs.causes, strict=True)
        return tuple(
            Failure(parameters=dict(zip(self.names, row.tolist(), strict=False)), phase=phase, cause=cause)
            for row, phase, cause in rows
            if cause
        )

    def split(self, values: Array) -> dict[str, Array]:
        """Each data set's part of `data`, of an array of `predictive`, or of `best_fit.outputs`, by key."""
        values = np.asarray(values)
        if values.shape[values.ndim - self.data.ndim :] != self.data.shape:
            raise ValueError(
                f"values must end in the data's shape, {self.data.shape}, but have {values.shape}"
            )
        return self._layout.split(values)

    @property
    def _rows(self) -> Array:
        """The draws, chain after chain."""
        chains, count, width = self.draws.shape
        return self.draws.reshape(chains * count, width)

    def _entries(self, key: str) -> Entries:
        """The labels of a data set or a forecast."""
        shape = self._comparisons[key].data.shape if key in self._comparisons else self.forecasts[key]._shape
        return self._annotations.entries(key, shape)

    def __getitem__(self, name: str) -> Array:
        if name in self._fields:
            raise KeyError(f"{name!r} is a field: its draws are result.fields[{name!r}]")
        if name not in self.names:
            raise KeyError(f"{name!r} is not a name in this result: choose from {list(self.names)!s:.1000}")
        return self.draws[..., self.names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "not converged"
        chains, draws, columns = self.draws.shape
        return f"<Result: {verdict}; {chains} chains, {draws} draws, {columns} names; see .summary()>"


def checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path must name a file, such as "result.nc", not {path!r}')
    return Path(path).expanduser()
