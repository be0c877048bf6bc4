"""`ampc check`: one run of a job's model, beside its data."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc._support.words import counted, listed, printable
from ampc.evaluation.failures import ModelError
from ampc.evaluation.runners.placement import Placement
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.worker import Reply
from ampc.inference.start import start_points
from ampc.jobs.job_file import JobFile
from ampc.jobs.outputs import Output
from ampc.models.external.tables.table import shown

# Of a longer data set, half so many rows are shown from each end.
_MOST_ROWS = 40


def check(job: JobFile) -> int:
    prior = job.problem.prior
    counts = counted(prior.size, "free parameter"), counted(job.problem.likelihood.size, "observation")
    print(f"{printable(str(job.path))} has {listed(counts)}.")
    for line in job.readings:
        print(printable(line))
    with job.working():
        reply = _one_run(job)
    if reply is not None and (reply.cause or reply.value is None):
        raise ModelError(f"The run failed.\n\n{reply.traceback or reply.cause or 'The model returned None.'}")
    flat = np.full(job.problem.data.size, np.nan) if reply is None else job.problem._flatten(reply.value)
    values = job.problem._layout.split_rows(flat) | (
        {} if reply is None else job.problem._extras(reply.value)
    )
    for name in job.outputs | values:
        print(f"\n{'Data set' if name in job.problem._layout.shapes else 'Forecast'} {printable(name)}")
        print("\n".join(_table(job.outputs.get(name), values.get(name, np.array(np.nan)))))
    if reply is not None and not np.isfinite(flat[job.problem.likelihood.observed]).all():
        raise ModelError("The run failed: the model gave no finite number for some of the data.")
    return 0


def _one_run(job: JobFile) -> Reply | None:
    if (by_hand := job.runs_by_hand()) is not None:
        if (folder := by_hand.latest()) is None:
            print("Its runs are made by hand, and none has outputs yet: `ampc run` writes the first folders.")
            return None
        print(f"Its runs are made by hand. These are the outputs in {job.shown(folder)}.")
        try:
            return by_hand.read(folder)
        except RuntimeError as error:
            return Reply(None, 0.0, f"The program {error}")
    prior = job.problem.prior
    parameters = prior.to_user(_point(job))
    for name, value in zip(prior.all_names, prior.with_fixed(parameters), strict=True):
        print(f"  {printable(name)} = {value:.6g}{' (fixed)' if name in prior.fixed else ''}", flush=True)
    placement = Placement(None, None, job.options.get("timeout"))
    with (
        OneThread() as threads,
        contextlib.closing(placement.runner(job.problem.model, "model", threads)) as runner,
    ):
        reply = runner.run_one(parameters)
    print(f"One run with these values took {reply.seconds:.2g} s.")
    return reply


def _point(job: JobFile) -> Array:
    """The job's start, or the priors' medians, or else some point that the constraint allows."""
    prior = job.problem.prior
    points = np.r_[
        start_points(job.options.get("start"), prior),
        np.zeros((1, prior.size)),
        prior.space.draw(1, np.random.default_rng(0)),
    ]
    return points[prior.space.allows(points)][0]


def _table(output: Output | None, values: Array) -> Iterator[str]:
    model = values.ravel()
    heading, places = output.places if output and output.places else ("row", range(1, len(model) + 1))
    columns: dict[str, Any] = {"model": model}
    if output is not None and output.data is not None:
        columns = {"data": output.data.ravel(), "model": model, "model - data": model - output.data.ravel()}
    rows = [[printable(heading), *columns]]
    for row, (place, *numbers) in enumerate(zip(places, *columns.values(), strict=False)):
        if min(row, len(model) - 1 - row) < _MOST_ROWS // 2:
            label = str(place) if isinstance(place, int) else printable(shown(place))
            rows.append([label, *("-" if np.isnan(each) else f"{each:.6g}" for each in numbers)])
        elif row == _MOST_ROWS // 2:
            rows.append(["..."] * len(rows[0]))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  " + "   ".join(map(str.rjust, row, widths)) for row in rows)
