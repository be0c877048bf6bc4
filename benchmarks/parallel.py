"""Workers and the store: speed-up, overhead, and a job that is killed again and again."""

import multiprocessing
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

import ampc
from ampc.samplers.base import Outcome, Sampler
from benchmarks.cases import CASES
from benchmarks.harness import parser, timed

SLEEP = 0.5
KILLS = 20


def darcy(around=lambda model: model):
    problem = CASES["darcy9-1pct"]().problem
    return ampc.Problem(around(problem.model), problem.prior, problem.data, problem.noise)


def slowed(model):
    return lambda parameters: time.sleep(SLEEP) or model(parameters)


def speed_up():
    """Wall time of the whole call, the start of the workers included."""
    timed(darcy(), batch=8)  # fills Numba's cache
    seconds = {}
    for workers, batch in [(1, 1), (1, 8), (8, 8)]:
        result, seconds[workers, batch] = timed(darcy(slowed), workers=workers, batch=batch)
        print(f"workers={workers} batch={batch}: {seconds[workers, batch]:.1f} s, {result.model_runs} runs")
    for batch in (8, 1):
        print(
            f"8 workers are {seconds[1, batch] / seconds[8, 8]:.1f} times sooner than one with batch={batch}"
        )


class OneByOne(Sampler):
    """Times single requests, with no other work between them."""

    def _run(self, job):
        space = job.problem.prior.space
        first, *points = space.draw(501, job.rng)
        job.evaluator.run(first, "survey")
        start = time.perf_counter()
        for point in points:
            job.evaluator.run(point, "survey")
        self.seconds = (time.perf_counter() - start) / len(points)
        draws = space.draw(2000, job.rng).reshape(4, 500, -1)
        zeros = np.zeros(job.problem.data.size)
        return Outcome(points=draws, levels=draws[..., :0], predict=lambda x: zeros + x[:, :1], check=None)


def overhead():
    """Wall time for each run of a model that takes none, with Darcy's 9 parameters and 81 outputs."""
    problem = darcy(lambda _: lambda parameters: np.ones(81))
    with tempfile.TemporaryDirectory(dir=".") as folder:
        for label, options in {
            "in process": {},
            "in process, with a store": {"store": Path(folder, "a.db")},
            "one worker, with a store": {"store": Path(folder, "b.db"), "workers": 1},
        }.items():
            timed(problem, sampler=(sampler := OneByOne()), **options)
            print(f"{label}: {1e3 * sampler.seconds:.3f} ms a run")


def kills():
    """Each call is killed at a random moment after it has replayed the runs so far."""
    unbroken, _ = timed(darcy())
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        store, log = ampc.Store(Path(folder, "runs.db")), Path(folder, "calls")

        def counted(model):
            def solve(parameters):
                with log.open("a") as file:
                    file.write(".")
                return model(parameters)

            return solve

        problem, killed = darcy(counted), 0
        log.touch()
        for _ in range(KILLS):
            target = log.stat().st_size + rng.integers(2, 2 + unbroken.model_runs // KILLS)
            context = multiprocessing.get_context("fork")
            with closing(context.Process(target=timed, args=(problem,), kwargs={"store": store})) as process:
                process.start()
                while process.is_alive() and log.stat().st_size < target:
                    time.sleep(0.001)
                time.sleep(rng.uniform(0, 0.003))
                process.kill()
                process.join()
                killed += process.exitcode != 0
        result, _ = timed(problem, store=store)
        calls = log.stat().st_size
        print(
            f"{killed} kills: {calls} calls for a job of {unbroken.model_runs} runs, "
            f"{store.runs().phases.count('repeat')} to check the model "
            f"and {calls - len(store.runs())} in flight; "
            f"identical draws: {np.array_equal(result.draws, unbroken.draws)}"
        )


if __name__ == "__main__":
    parts = {"speed-up": speed_up, "overhead": overhead, "kills": kills}
    for name in parser(__doc__, parts).parse_args().names:
        parts[name]()
