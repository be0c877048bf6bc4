"""One method on one problem: how it is run, and what is kept of each seed."""

import re
import time
import warnings
from pathlib import Path

import numpy as np
from attrs import field, frozen

import ampc
from benchmarks import reference
from benchmarks.paper.problems import Example

# The paper keeps the last three fifths of a chain.
KEPT = 0.6


@frozen(eq=False)
class Row:
    label: str
    example: Example
    options: dict  # for ampc.sample
    seeds: int = 5
    paper: str = ""  # the paper's offline and online runs


@frozen
class Cache:
    """Each row's seeds and each true posterior, computed once.

    Rows whose label matches `rerun` are renewed, and those that match `skip` are never computed.
    """

    directory: Path
    rerun: str | None = None
    skip: str | None = None
    _renewed: set = field(factory=set)

    def __attrs_post_init__(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.directory / ".gitignore").write_text("*\n")

    def truth(self, example):
        """Draws from the true posterior."""
        path = self.directory / f"{example.name}.npy"
        if not path.exists():
            np.save(path, _true_draws(example))
        return np.load(path)

    def seeds(self, row):
        """What was kept of each seed."""
        stem = re.sub(r"[^\w.=-]+", "_", f"{row.example.name}-{row.label}")
        paths = [self.directory / f"{stem}-{seed}.npz" for seed in range(row.seeds)]
        rerun, skip = (pattern and re.search(pattern, row.label) for pattern in (self.rerun, self.skip))
        for seed, path in enumerate(paths):
            if not skip and (not path.exists() or (rerun and path not in self._renewed)):
                print(f"{row.example.name}: {row.label}, seed {seed}", flush=True)
                np.savez(path, **_measure(row, seed, self.truth(row.example)))
                self._renewed.add(path)
        return [dict(np.load(path)) for path in paths if path.exists()]


def _sample(example, seed, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ampc.CalibrationWarning)
        return ampc.sample(example.problem, rng=seed, progress=False, **options)


def _true_draws(example):
    problem = example.problem
    if example.rough:
        result = _sample(example, 0, sampler=ampc.DirectMCMC(), start=example.truth)
        return result.draws.reshape(-1, len(result.names))
    return reference.reference_draws(
        problem, lambda rows: np.array([*map(problem.model, rows)]), example.truth
    )


def _measure(row, seed, truth):
    example, started = row.example, time.process_time()
    result = _sample(example, seed, **row.options)
    seconds, runs, size = time.process_time() - started, result.runs_by_phase, len(example.truth)
    draws, chain = result.draws.reshape(-1, len(result.names)), result.history.chain
    literal = None if chain is None else chain[-int(KEPT * len(chain)) :]
    rounds = () if chain is None else result.history.rounds
    offline, check = runs.get("offline", 0), runs.get("check", 0)
    kept = {
        "offline": offline,
        "online": result.model_runs - offline - check,
        "check": check,
        "seconds": seconds,
        "converged": result.converged,
        "distance": reference.distance(draws, truth),
        "literal_distance": np.nan if literal is None else reference.distance(literal, truth[:, :size]),
        "draws": draws[:: 1 + len(draws) // 10_000],
        "design": result.runs.parameters[:offline],
        "errors": [each.error for each in rounds],
        "points": np.concatenate([np.empty((0, size)), *(each.points for each in rounds)]),
        "rounds": np.repeat(1 + np.arange(len(rounds)), [len(each.points) for each in rounds]),
    }
    if example.darcy:
        kept["mean"], kept["sd"] = example.permeability(draws if literal is None else literal)
        true_mean = example.permeability(truth)[0]
        kept["field_error"] = np.linalg.norm(kept["mean"] - true_mean) / np.linalg.norm(true_mean)
    return kept
