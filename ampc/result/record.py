"""The plain data of a finished job."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from attrs import Factory, field, frozen

from ampc._support.arrays import Array, own_arithmetic, read_only
from ampc._support.layout import PLAIN, Layout
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History
from ampc.result import archive, export, netcdf
from ampc.result.forecast import Forecast
from ampc.result.predictive import BestFit, Predictive
from ampc.result.summary import Summary, summarise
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


@frozen(eq=False, kw_only=True, repr=False)
class Record:
    """All that a `Result` holds, and documents. Plots and the report, which it calls, take this."""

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

    @_layout.default
    def _plain(self) -> Layout:
        return Layout({PLAIN: self.data.shape}, keyed=False)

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
        rows = zip(self.runs.parameters.tolist(), self.runs.phases, self.runs.causes, strict=True)
        return tuple(
            Failure(parameters=dict(zip(self.names, row, strict=False)), phase=phase, cause=cause)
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

    def summary(self) -> Summary:
        """The verdict, the runs spent, the parameters and the forecasts: text, or tables in a notebook."""
        return summarise(self)

    def to_arviz(self) -> Any:
        """The posterior, the observed data, predictive draws, the log likelihood and forecasts, for ArviZ.

        The data are flattened, without their missing entries, as the variable `y`, and several sets
        also each under its key. Forecasts are in the group `predictions`. Where `predictive`
        is thinned the posterior is thinned to match, unless that would leave under 1,000 draws.
        A `/` in a name becomes `∕` (U+2215), since netCDF forbids it.

        Returns:
            An `InferenceData` under ArviZ 0.x, and an `xarray.DataTree` under 1.x.
        """
        return export.to_arviz(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `ampc.load` and `arviz.from_netcdf` open.

        An earlier file of that name is replaced at once and whole, or not at all.
        """
        netcdf.write(checked_path(path), archive.to_groups(self), archive.GROUPS_READ)

    def __getitem__(self, name: str) -> Array:
        if name not in self.names:
            raise KeyError(f"{name!r} is not a name in this result: choose from {list(self.names)}")
        return self.draws[..., self.names.index(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "not converged"
        chains, draws, columns = self.draws.shape
        return f"<Result: {verdict}; {chains} chains, {draws} draws, {columns} names; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def checked_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path must name a file, such as "result.nc", not {path!r}')
    return Path(path).expanduser()
