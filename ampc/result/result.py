"""What `sample` returns."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array, read_only
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History
from ampc.result import archive, export, netcdf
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
class Result:
    """A posterior, the verdict on it, and the record of its job.

    It holds only plain, read-only data, so one that was saved and loaded is as good as a fresh one.
    `result["name"]` gives one parameter's draws, shaped (chain, draw).

    Attributes:
        draws: Shaped (chain, draw, parameter), in your units. Unknown noise levels follow the
            parameters, as standard deviations.
        names: One for each column of `draws`. Noise levels are `sd` or `sd[label]`.
        converged: Whether the draws can be trusted.
        message: Why, or else each reason why not, with what to do.
        warnings: Cautions that hold whatever the verdict. Each was raised as a `CalibrationWarning`.
        notes: Other things worth knowing, which the summary shows.
        check: The fresh runs that tested the surrogate. None if the chains targeted the true posterior.
        r_hat: Rank-normalised split R-hat, for each name.
        effective_size: The effective sample size, for each name.
        log_evidence: The log of the marginal likelihood, or NaN if the sampler gives none.
        log_evidence_error: Its standard error.
        model_runs: Calls of the true model that this call made. Failed ones and checks count, and
            stored ones do not.
        low_fidelity_runs: The same for the low-fidelity model.
        runs: Every attempt to run the true model, with its outputs or its cause of failure.
        history: Each round of refinement.
        data: The data, with NaN where they are missing.
        predictive: Predictions at the draws, with and without noise.
        best_fit: The true run that fits the data best, or None if no run has a positive likelihood.
        prior_quantiles: Shaped (141, parameter): each parameter's prior quantiles at the normal
            scores -7.0, -6.9, ... 7.0. Plots draw the prior from them.
        seed: Pass it as `rng` to repeat the job.
        version: The version of ampc that ran the job.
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

    def __attrs_post_init__(self) -> None:
        if self.draws.ndim != 3 or self.draws.shape[2] != len(self.names):
            raise ValueError(
                f"draws must be shaped (chain, draw, {len(self.names)}), one column for each of "
                f"{self.names}, not {self.draws.shape}"
            )

    @property
    def kl_divergence(self) -> float:
        """The check's estimate of KL(surrogate's posterior ‖ true posterior), or 0 with no surrogate error.

        It is NaN if the check had fewer than two runs. It is an estimate, not a bound.
        """
        return 0.0 if self.check is None else self.check.kl_divergence

    @property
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

    def summary(self) -> Summary:
        """The verdict, the runs spent and a row for each parameter: text, or a table in a notebook."""
        return summarise(self)

    def to_arviz(self) -> Any:
        """The posterior, the observed data, predictive draws and the pointwise log likelihood, for ArviZ.

        The data are flattened, without their missing entries, as the variable `y`. Where `predictive`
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
        netcdf.write(_path(path), archive.to_groups(self), archive.GROUPS_READ)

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


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It needs no model, and runs no code from the file.

    Raises:
        ValueError: The file is damaged, is not an ampc result, or has a newer format.
    """
    file = _path(path)
    arrays = netcdf.read(file, archive.GROUPS_READ)
    try:
        return Result(**archive.to_fields(arrays))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise netcdf.damaged(file, error) from error


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'path must name a file, such as "result.nc", not {path!r}')
    return Path(path).expanduser()
