"""`ampc check`: how a job was read, and one run of its model beside the data."""

import contextlib
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc._support.limits import MOST_PARAMETERS
from ampc._support.words import counted, listed, printable
from ampc.cli import prior_runs
from ampc.cli.comparison import Comparison, compared
from ampc.cli.run import ask_for_runs
from ampc.cli.working import at_work
from ampc.evaluation.failures import ModelError
from ampc.evaluation.runners.base import Waiting
from ampc.evaluation.runners.placement import Placement
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runners.worker import Reply
from ampc.inference.start import start_points
from ampc.jobs.job_file import JobFile
from ampc.jobs.results_folder import CHECK
from ampc.models.base import ForwardModel
from ampc.priors.prior import Prior
from ampc.report.tables import write_csv

# More parameters, or more tables, than this would scroll the rest off the screen.
_MOST_VALUES, _MOST_TABLES = 30, 12


def check(job: JobFile, runs: int | None) -> int:
    if runs is not None and runs < prior_runs.FEWEST:
        raise ValueError(
            f"--runs is {runs}, but it takes at least {prior_runs.FEWEST} to see what a prior reaches"
        )
    problem = job.problem
    counts = counted(problem.prior.size, "free parameter"), counted(problem.likelihood.size, "observation")
    print(f"{printable(str(job.path))} has {listed(counts)}.", *map(printable, job.readings), sep="\n")
    if len(problem.prior.scalars) > MOST_PARAMETERS and job.options.get("sampler") != "ensemble":
        print(job.wording(f'The default sampler takes up to {MOST_PARAMETERS}: pass sampler="ensemble".'))
    return _at_one_point(job) if runs is None else _over_the_prior(job, runs)


def _at_one_point(job: JobFile) -> int:
    problem, flat = job.problem, np.full(job.problem.data.size, np.nan)
    extras: dict[str, Array] = {}
    accounts: dict[str, str] = {}
    with job.working():
        replies = dict(_by_hand(job) if job.runs_by_hand() else _runs(job))
    for scenario, value in replies.items():
        accounts |= getattr(value, "accounts", {})
        if scenario is None:
            flat, extras = problem._flatten(value), problem._extras(value)
        else:
            extras |= problem._scenario(scenario)._extras(value)
    tables = list(compared(problem, flat, extras))
    _save(job, tables)
    _show(job, tables, accounts)
    if replies and not np.isfinite(flat[problem.likelihood.observed]).all():
        raise ModelError("The run failed: the model gave no finite number for some of the data.")
    return 0


def _over_the_prior(job: JobFile, count: int) -> int:
    with at_work(job):
        options = job.arguments(say=lambda sentence: print(printable(sentence), flush=True))
        try:
            runs = prior_runs.make(job.problem, count, options)
        except Waiting:
            return ask_for_runs(job, options["executor"].waiting, job.command("check", "--runs", str(count)))
    tables = runs.comparisons()
    print(f"\nOf {counted(count, 'draw')} from the prior, this one fits best:")
    _show_values(job.problem.prior, runs.best_parameters)
    _save(job, tables)
    _show(job, tables, {})
    print("", *runs.findings(tables), "", textwrap.fill(job.wording(runs.estimate(options)), 100), sep="\n")
    return 0


def _by_hand(job: JobFile) -> Iterator[tuple[None, Any]]:
    by_hand = job.runs_by_hand()
    if by_hand is None or (folder := by_hand.latest()) is None:
        print("Its runs are made by hand, and none has outputs yet: `ampc run` writes the first folders.")
        return
    print(f"Its runs are made by hand. These are the outputs in {job.shown(folder)}.")
    try:
        reply = by_hand.read(folder)
    except RuntimeError as error:
        reply = Reply(None, 0.0, f"The program {error}")
    yield None, _value(reply, "The run")


def _runs(job: JobFile) -> Iterator[tuple[str | None, Any]]:
    """What the model returns, and then each scenario, so that a slip in one shows before the job."""
    parameters = job.problem.prior.to_user(_point(job))
    _show_values(job.problem.prior, parameters)
    models: dict[Any, ForwardModel] = {None: job.problem.model} | job.problem.scenarios
    placement = Placement(None, None, job.options.get("timeout"))
    for name, model in models.items():
        with OneThread() as threads, contextlib.closing(placement.runner(model, "model", threads)) as runner:
            reply = runner.run_one(parameters)
        which = "One run with these values" if name is None else f"The scenario {name!r}"
        print(f"{printable(which)} took {reply.seconds:.3g} s.", flush=True)
        yield name, _value(reply, "The run" if name is None else which)


def _value(reply: Reply, which: str) -> Any:
    if reply.cause or reply.value is None:
        raise ModelError(f"{which} failed.\n\n{reply.traceback or reply.cause or 'The model returned None.'}")
    return reply.value


def _point(job: JobFile) -> Array:
    """The job's start, or the priors' medians, or else some point that the constraint allows."""
    prior = job.problem.prior
    points = np.r_[
        start_points(job.options.get("start"), prior),
        np.zeros((1, prior.size)),
        prior.space.draw(1, np.random.default_rng(0)),
    ]
    return points[prior.space.allows(points)][0]


def _show_values(prior: Prior, parameters: Array) -> None:
    values = prior.with_fixed(parameters)
    shown = list(prior.arguments.items())
    if len(shown) > _MOST_VALUES:
        shown = [each for each in shown if each[0] not in prior.fixed and each[0] not in prior.tied][
            :_MOST_VALUES
        ]
    for name, place in shown:
        if isinstance(place, slice):
            field = values[place]
            text = f"{field.min():.6g} to {field.max():.6g} at {counted(len(field), 'point')}"
        else:
            tie = f" (tied to {prior.tied[name].leader})" if name in prior.tied else ""
            text = f"{values[place]:.6g}{' (fixed)' if name in prior.fixed else tie}"
        print(printable(f"  {name} = {text}"), flush=True)
    if len(prior.arguments) > len(shown):
        print(f"  and {len(prior.arguments) - len(shown):,} more")


def _show(job: JobFile, tables: list[Comparison], accounts: Mapping[str, str]) -> None:
    worst = sorted(tables, key=Comparison.largest_misfit, reverse=True)[:_MOST_TABLES]
    for table in (each for each in tables if each in worst):
        print(f"\n{table.kind} {printable(job.problem._annotations.with_unit(table.name))}")
        if (output := job.outputs.get(table.name)) is not None and output.account:
            print(printable(f"  Data, {output.section.content['file']}: {output.account}"))
        if accounts.get(table.name):
            print(printable(f"  Output: {accounts[table.name]}"))
        print(table.text())
    if len(tables) > len(worst):
        print(f"\n{CHECK} also has {listed([printable(each.name) for each in tables if each not in worst])}.")


def _save(job: JobFile, tables: list[Comparison]) -> None:
    path = job.results / CHECK
    try:
        job.results.mkdir(exist_ok=True)
        write_csv(path, _rows(tables))
    except OSError:
        print(
            f"ampc: warning: {job.shown(path)} could not be written. Is it open in a spreadsheet?",
            file=sys.stderr,
        )
    else:
        print(f"Every row of the comparison is in {job.shown(path)}")


def _rows(tables: list[Comparison]) -> Iterable[Sequence[object]]:
    headings = list(tables[0].columns() | tables[0].more)
    yield "set", "label", *headings
    for table in tables:
        size, columns = len(table.model), table.columns() | table.more
        cells = [columns[heading].tolist() if heading in columns else [""] * size for heading in headings]
        yield from zip([table.name] * size, table.labels(np.arange(size)), *cells, strict=True)
