"""`ampc check --runs`: what draws of the prior reach, and what the job is likely to cost."""

import math
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np
from attrs import evolve, frozen
from scipy import special

from ampc._support.arrays import Array
from ampc._support.limits import MOST_PARAMETERS, refuse_beyond_memory
from ampc._support.words import counted, listed, printable
from ampc.cli.columns import aligned, figure
from ampc.cli.comparison import Comparison, compared
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.placement import Placement
from ampc.evaluation.runners.threads import OneThread
from ampc.evaluation.runs import Runs
from ampc.evaluation.stored.replay import run_or_replay
from ampc.evaluation.stored.session import Session
from ampc.noise.likelihood import Likelihood
from ampc.priors.space import Space
from ampc.problem import Problem
from ampc.samplers.ensemble.members import prior_scores
from ampc.samplers.ensemble.smoother import EnsembleSmoother
from ampc.store.identity import identity
from ampc.store.table import RunTable

FEWEST = 2
# A datum is out of reach if a further draw would get there with less than this chance.
_CHANCE = 0.01
# So many simulated measurements give the noise's size to a tenth.
_REPLICATES = 50
_MOST_LISTED = 12
# The runs that the default sampler takes for each parameter, in the easier and the harder benchmarks.
_RUNS_PER_PARAMETER = (15, 60)
# There a batch of b takes b to this power times the runs, and at least so many rounds.
_COST_OF_BATCH, _FEWEST_ROUNDS = 0.3, 5


def make(problem: Problem, count: int, options: dict[str, Any]) -> "PriorRuns":
    """Make the runs in the job's store. A larger count begins with the draws of a smaller one."""
    refuse_beyond_memory(
        f"--runs {count:,}", count * (problem.data.size + problem.prior.size), "ask for fewer"
    )
    placement = Placement(options.get("workers"), options.get("executor"), options.get("timeout"))

    def run(evaluator: Evaluator, _: object, rng: np.random.Generator) -> PriorRuns:
        points = _draws(problem.prior.space, count, options.get("sampler"), rng)
        return PriorRuns(problem, evaluator.run(points, "prior"), evaluator.table())

    with OneThread() as threads, closing(placement.runner(problem.model, "model", threads)) as runner:
        session = Session(
            problem=problem,
            runner=runner,
            store=options["store"],
            identity=identity("prior runs", problem._fingerprint(), count),
            seed=options.get("rng", 0),
            seeded=True,
            max_runs=None,
            timeout=placement.timeout,
            progress=Progress(options.get("progress", True), None),
        )
        return run_or_replay(session, run)


def _draws(space: Space, count: int, ensemble: EnsembleSmoother | None, rng: np.random.Generator) -> Array:
    """An ensemble can use no runs but those of its members, so these come first."""
    members = (
        prior_scores(space, ensemble.members, rng)[:count, : space.size]
        if ensemble
        else np.empty((0, space.size))
    )
    return np.concatenate(
        [space.from_scores(members), *(space.draw(1, rng) for _ in range(count - len(members)))]
    )


@frozen(eq=False)
class PriorRuns:
    problem: Problem
    runs: Runs
    attempts: RunTable

    @property
    def best_parameters(self) -> Array:
        return self.problem.prior.to_user(self.runs.points[self._best])

    def comparisons(self) -> list[Comparison]:
        """The best run beside the data, with the runs' range and whether that reaches each datum."""
        problem, (worked,) = self.problem, np.nonzero(~self.runs.failed)
        whole = _reach(problem.likelihood, self.runs.outputs[worked])
        reach = {
            name: {heading: column[part] for heading, column in whole.items()}
            for name, part in problem._layout.slices.items()
        }
        for name, held in problem._held_out.items():
            if outputs := [
                self.runs.extras[run][name].ravel() for run in worked if name in self.runs.extras[run]
            ]:
                reach[name] = _reach(held.likelihood, np.array(outputs))
        tables = compared(problem, self.runs.outputs[self._best], self.runs.extras[self._best])
        return [evolve(table, more=reach.get(table.name, {})) for table in tables]

    def findings(self, tables: list[Comparison]) -> Iterator[str]:
        if failed := int(self.runs.failed.sum()):
            cause = next((each for each in reversed(self.attempts.causes) if each), "").partition("\n")[0]
            yield printable(f"{failed:,} of the {counted(len(self.runs), 'run')} failed. The last: {cause}")
        if len(self.runs) - failed < FEWEST:
            yield "Too few runs worked to say what the prior reaches."
            return
        beyond = [table for table in tables if table.more and not table.more["reached"].all()]
        for table in beyond[:_MOST_LISTED]:
            yield from _out_of_reach(table)
        if others := [printable(table.name) for table in beyond[_MOST_LISTED:]]:
            yield f"Nor can it reach some of {listed(others)}."
        if beyond:
            yield ("Check those data and their units. If they are right, widen the priors or mend the model.")
        else:
            yield "The prior reaches every datum, each taken alone."

    def estimate(self, options: dict[str, Any]) -> str:
        """How many runs the job should take, and how long."""
        prior, sampler = self.problem.prior, options.get("sampler")
        batch, workers = options.get("batch", 1), options.get("workers") or 1
        if sampler is not None:
            runs, at_once = [sampler._planned_runs(self.problem)], workers
        elif len(prior.scalars) > MOST_PARAMETERS:
            return f'The default sampler takes up to {MOST_PARAMETERS} parameters: pass sampler="ensemble".'
        else:
            # The data can inform no more patterns of a field than there are data.
            size = min(prior.size, len(prior.scalars) + self.problem.likelihood.size)
            least = [each * max(size, 2) * batch**_COST_OF_BATCH for each in _RUNS_PER_PARAMETER]
            runs = [
                int(_round(max(each, _FEWEST_ROUNDS * batch * turn))) for turn, each in enumerate(least, 1)
            ]
            at_once = min(batch, workers)
        text = f"Expect the job to take {' to '.join(f'{each:,}' for each in runs)} runs"
        seconds = self.attempts.seconds[np.isfinite(self.attempts.seconds)]
        if "executor" not in options and len(seconds):
            hours = _time(*(each * seconds.mean() / at_once for each in runs))
            text += f": {hours}, at {_time(seconds.mean())} a run and {at_once} at a time"
        if sampler is None:
            text += (
                ". It reuses the runs made here. Several separate good fits, or a noisy solver, take more."
            )
        else:
            text += ". The runs made here count among them" + (
                "." if "rng" in options else " if you pass rng=0."
            )
        if options.get("max_runs", math.inf) < runs[-1]:
            text += f" max_runs={options['max_runs']} may cut it short."
        return text

    @property
    def _best(self) -> int:
        (worked,) = np.nonzero(~self.runs.failed)
        fits = self.problem.likelihood.log_likelihood(self.runs.outputs[worked])
        return int(worked[np.nan_to_num(fits, nan=-np.inf).argmax()])


def _reach(likelihood: Likelihood, outputs: Array) -> dict[str, Any]:
    """Each datum's range over the runs, and whether further runs and the noise could take that to the datum.

    The runs' tails are taken for exponential, with the mean excess of their outer quarter as the scale.
    """
    ordered, count, rng = np.sort(outputs, axis=0), len(outputs), np.random.default_rng(0)
    outer = math.ceil((count - 1) / 4)
    sds = max(3.0, -special.ndtri(_CHANCE / likelihood.size))
    beyond = np.zeros(outputs.shape[1], dtype=bool)
    for sign, side in ((-1, ordered), (1, ordered[::-1])):
        scale = abs(side[:outer] - side[outer]).sum(axis=0) / max(outer, 1)
        further = scale * max(0.0, -math.log(_CHANCE * (count + 1)))
        centre, spread = _measured(likelihood, side[0], rng)
        beyond |= sign * (likelihood.data - centre) > further + sds * spread
    return {"lowest": ordered[0], "highest": ordered[-1], "reached": ~beyond}


def _measured(likelihood: Likelihood, outputs: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Where a measurement of these outputs would lie, and its sd. Unknown noise is drawn from its prior."""
    levels = likelihood.prior_levels(_REPLICATES, rng)
    if (data := likelihood.simulate(np.tile(outputs, (_REPLICATES, 1)), levels, rng)) is None:
        return outputs, np.zeros(len(outputs))
    with np.errstate(all="ignore"):
        return data.mean(axis=0), data.std(axis=0)


def _out_of_reach(table: Comparison) -> Iterator[str]:
    assert table.data is not None
    data, low, high = table.data, table.more["lowest"], table.more["highest"]
    (rows,) = np.nonzero(~table.more["reached"])
    shown = rows[np.argsort(-np.maximum(low - data, data - high)[rows], kind="stable")[:_MOST_LISTED]]
    yield (
        f"The prior cannot reach {len(rows):,} of the {counted(int((~np.isnan(data)).sum()), 'observation')} "
        f"in {printable(table.name)}{'. The farthest are' if len(shown) < len(rows) else ''}:"
    )
    cells = zip(table.labels(shown), *(map(figure, each[shown]) for each in (data, low, high)), strict=True)
    yield aligned([(table.heading, "data", "lowest run", "highest run"), *cells])


def _round(value: float) -> float:
    return float(f"{value:.2g}")


def _time(*seconds: float) -> str:
    """A time or a range of times, in the unit that suits the longest."""
    unit, size = (
        ("s", 1)
        if seconds[0] < 100 and seconds[-1] < 300
        else ("minutes", 60)
        if seconds[-1] < 5400
        else ("hours", 3600)
    )
    return f"{' to '.join(f'{_round(each / size):,g}' for each in seconds)} {unit}"
