"""What `sample` returns."""

import os

from attrs import frozen

from ampc.report.page import write_report
from ampc.result import archive, netcdf
from ampc.result.record import Record, checked_path


@frozen(eq=False, kw_only=True, repr=False)
class Result(Record):
    """A posterior, the verdict on it, and the record of its job.

    It holds only plain, read-only data, so one that was saved and loaded is as good as a fresh one.
    `result["name"]` gives one parameter's draws, shaped (chain, draw).

    Attributes:
        draws: Shaped (chain, draw, parameter), in your units. The noise's unknowns follow the
            parameters, with levels as standard deviations.
        names: One for each column of `draws`. Noise levels are `sd`, `sd[label]` or `sd[key]`.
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
        model_runs: Calls of the true model that this call made. Failed ones and checks count, and
            stored ones do not.
        low_fidelity_runs: The same for the low-fidelity model.
        runs: Every attempt to run the true model, with its outputs or its cause of failure.
        history: Each round of refinement.
        data: The data, with NaN where they are missing. Several sets are flattened and joined, here and
            in `predictive` and `best_fit`, and `split` parts them.
        forecasts: A `Forecast` for each key that the model returns, or for "y" if the data are no dict.
        predictive: Predictions at the draws, with and without noise.
        best_fit: The true run that fits the data best, or None if no run has a positive likelihood.
        prior_quantiles: Shaped (141, parameter): each parameter's prior quantiles at the normal
            scores -7.0, -6.9, ... 7.0. Plots draw the prior from them.
        seed: Pass it as `rng` to repeat the job.
        version: The version of ampc that ran the job.
    """

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page to hand on, which needs no network.

        It has the verdict, the parameters, the fit to each data set, the forecasts, the corner plot, the
        search, the failed runs, and how to repeat the job.
        """
        write_report(self, checked_path(path))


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
