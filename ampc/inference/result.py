"""What `sample` returns."""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, own_arithmetic
from ampc._support.inputs import as_floats, refuse_entries
from ampc._support.limits import MOST_PARAMETERS
from ampc._support.warning_types import CalibrationWarning
from ampc.forecasting.portable import Copy
from ampc.forecasting.target import TRUSTED_ERROR
from ampc.report.page import write_report
from ampc.result import misfit
from ampc.result.files import archive, export, netcdf
from ampc.result.record import Record, checked_path
from ampc.result.summary import Summary, summarise
from ampc.result.worth import is_doubtful, worth


@frozen(eq=False, kw_only=True, repr=False)
class Result(Record):
    """A posterior, the verdict on it, and the record of its job.

    It holds only plain, read-only data, so one that was saved and loaded is as good as a fresh one.
    `result["name"]` gives one parameter's draws, shaped (chain, draw).

    Attributes:
        draws: Shaped (chain, draw, parameter), in your units. The noise's unknowns follow the
            parameters, with levels as standard deviations.
        names: One for each column of `draws`. Noise levels are `sd`, `sd[label]` or `sd[key]`.
        fields: Each random field's draws by name, shaped (draw, point).
        fixed: The parameters that the prior fixed, with their values.
        converged: Whether the draws can be trusted.
        message: Why, or else each reason why not, with what to do.
        warnings: Cautions that hold whatever the verdict. Each was raised as a `CalibrationWarning`.
        notes: Other things worth knowing, which the summary shows.
        check: The fresh runs that tested the surrogate. None if the chains targeted the true posterior.
        r_hat: Rank-normalised split R-hat, for each name.
        effective_size: The effective sample size, for each name.
        log_evidence: The log of the marginal likelihood, or NaN if the sampler gives none.
        log_evidence_error: Its standard error.
        model_runs: Calls of the true model and its scenarios that this call made. Failed ones and
            checks count, and stored ones do not.
        low_fidelity_runs: The same for the low-fidelity model.
        runs: Every attempt to run the true model, with its outputs or its cause of failure.
        history: Each round of refinement.
        data: The data, with NaN where they are missing. Several sets are flattened and joined, here and
            in `predictive` and `best_fit`, and `split` parts them. Validation data are in `residuals()`.
        forecasts: A `Forecast` for each key that the model returns, or for "y" if the data are no dict.
        predictive: Predictions at the draws, with and without noise.
        best_fit: The true run that fits the data best, or None if no run has a positive likelihood.
        prior_quantiles: Shaped (141, parameter): each parameter's prior quantiles at the normal
            scores -7.0, -6.9, ... 7.0. Plots draw the prior from them.
        seed: Pass it as `rng` to repeat the job.
        version: The version of ampc that ran the job.

    Examples:
        >>> import ampc
        >>> from scipy import stats
        >>> prior, noise = {"slope": stats.norm(0, 5)}, ampc.GaussianNoise(sd=0.1)
        >>> problem = ampc.Problem(lambda slope: [slope, 2 * slope], prior, [2.1, 3.95], noise)
        >>> ampc.sample(problem, rng=0, search="quick", progress=False).save("line.nc")
        >>> result = ampc.load("line.nc")
        >>> print(result.converged, result["slope"].mean().round(1), result.residuals()["fit"].round(1))
        True 2.0 [2. 4.]
    """

    def summary(self) -> Summary:
        """The verdict, the runs spent, the parameters and the forecasts: text, or tables in a notebook."""
        return summarise(self)

    def to_arviz(self) -> Any:
        """The posterior, the observed data, predictive draws, the log likelihood and forecasts, for ArviZ.

        The data are flattened, without their missing entries, as the variable `y`, and several sets
        also each under its key. Forecasts are in the group `predictions`. Where `predictive`
        is thinned the posterior is thinned to match, unless that would leave under 1,000 draws.
        A field is a variable with a dimension of its own, and is thinned if it is large.
        A `/` in a name becomes `∕` (U+2215), since netCDF forbids it.

        Returns:
            An `InferenceData` under ArviZ 0.x, and an `xarray.DataTree` under 1.x.
        """
        return export.to_arviz(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `ampc.load` and `arviz.from_netcdf` open.

        It keeps what makes the draws of fields and large forecasts, and fewer of a large `predictive`.
        An earlier file of that name is replaced at once and whole, or not at all.
        """
        netcdf.write(checked_path(path), archive.to_groups(self), archive.GROUPS_READ)

    def residuals(self) -> dict[str, np.ndarray]:
        """A row for each datum, as a dict of columns that `pandas.DataFrame` takes.

        | Column | Meaning |
        |---|---|
        | `set`, `label`, `data` | The datum. |
        | `fit`, `best` | The median of the model's outputs, and the output of the best run. |
        | `low`, `high` | The 95% band, with noise. |
        | `surprise` | Its normal score under the prediction made without it: positive if it is above. |
        | `influence` | The largest shift of a parameter's mean, in posterior sds, if it is left out. |
        | `fitted` | False for validation data. |
        | `reliable` | False where the draws cannot tell those two, which are then extrapolated or NaN. |
        """
        return misfit.residuals(self)

    def worth(self, forecast: str, candidate: str, sd: ArrayLike | None = None) -> Array:
        """The expected share of a forecast's variance that one measurement would remove.

        Args:
            forecast: A key of `forecasts`, or a parameter's name. For an array, the variance is the sum
                of its entries'.
            candidate: The key of the outputs that could be measured.
            sd: The noise of a measurement, or one for each entry. By default it is the problem's.

        Returns:
            A share from 0 to 1 for each entry of the candidate alone, in its shape.
        """
        shares = worth(self, forecast, candidate, sd)
        if is_doubtful(self, forecast, candidate):
            message = f"The worth of {candidate!r} for {forecast!r} rests on draws that are not trusted."
            warnings.warn(message, CalibrationWarning, stacklevel=2)
        return shares

    def emulate(self, parameters: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """The surrogate's outputs, with no run of the model. They were tested only among the draws.

        Args:
            parameters: Rows of the parameters that are not fixed, in your units, or a dict by name.
                Rows of `draws` may keep the noise's unknowns.

        Returns:
            For each row, outputs shaped like `data`, which `split` parts. They are NaN at missing data.
        """
        copy, rows = self._copy, self._parameter_rows(parameters)
        with np.errstate(all="ignore"):
            outputs = copy.predict(rows.reshape(-1, rows.shape[-1]))
        if copy.error > TRUSTED_ERROR:
            message = f"emulate misses the job's own surrogate by about {copy.error:.2g} of an output's sd."
            warnings.warn(message, CalibrationWarning, stacklevel=2)
        return outputs.reshape((*rows.shape[:-1], *self.data.shape))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page to hand on, which needs no network.

        It has the verdict, the forecasts, the fit at each site, what was learned of the parameters, the
        checks, and how to repeat the job.
        """
        write_report(self, checked_path(path))

    @cached_property
    @own_arithmetic
    def _copy(self) -> Copy:
        if self._fields or self.prior_quantiles.shape[1] > MOST_PARAMETERS:
            raise ValueError(
                f"emulate takes up to {MOST_PARAMETERS} parameters and no field: use predictive.outputs, "
                "which has the outputs at the draws"
            )
        with np.errstate(all="ignore"):
            return Copy.of(self._samples or Copy.samples_in(self), self.prior_quantiles)

    def _parameter_rows(self, parameters: Any) -> Array:
        size = self.prior_quantiles.shape[1]
        names = self.names[:size]
        if hasattr(parameters, "keys"):
            if lacking := [name for name in names if name not in parameters]:
                raise ValueError(f"parameters lacks {lacking}: give a value for each of {list(names)}")
            columns = [as_floats(parameters[name], f"parameters[{name!r}]") for name in names]
            parameters = np.stack(np.broadcast_arrays(*columns), axis=-1)
        rows = np.atleast_1d(as_floats(parameters, "parameters"))
        if rows.shape[-1] not in (size, len(self.names)):
            raise ValueError(
                f"parameters has shape {rows.shape}: give rows with a value for each of {list(names)}"
            )
        rows, (least, most) = rows[..., :size], self.prior_quantiles[[0, -1]]
        slack = 1e-9 * np.ptp(self.prior_quantiles[[60, 80]], axis=0)  # for the ends of a uniform prior
        inside = (rows >= least - slack) & (rows <= most + slack)
        refuse_entries(
            ~inside, rows, "parameters", "it is outside its prior, where the surrogate knows nothing"
        )
        return rows

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` wrote. It needs no model, and runs no code from the file.

    Raises:
        ValueError: The file is damaged, is not an ampc result, or has a newer format.
    """
    file = checked_path(path)
    arrays = netcdf.read(file, archive.GROUPS_READ)
    try:
        return Result(**archive.to_fields(arrays))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise netcdf.damaged(file, error) from error
