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
    """Each row's seeds and each true posterior, computed once. Rows that match `rerun` are renewed."""

    directory: Path
    rerun: str | None = None
    _renewed: set = field(factory=set)

    def __attrs_post_init__(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        (self.directory / ".gitignore").write_text("*\n")

    def truth(self, example):
        """Draws from the true posterior, far better mixed than the 30,000 states of direct MCMC."""
        path = self.directory / f"{example.name}.npy"
        if not path.exists():
            np.save(path, reference.reference_draws(example.problem, _by_row(example.problem), example.truth))
        return np.load(path)

    def seeds(self, row):
        return [self.seed(row, seed) for seed in range(row.seeds)]

    def seed(self, row, seed):
        label = re.sub(r"[^\w.=-]+", "_", row.label)
        path = self.directory / f"{row.example.name}-{label}-{seed}.npz"
        if not path.exists() or (
            self.rerun and re.search(self.rerun, row.label) and path not in self._renewed
        ):
            print(f"{row.example.name}: {row.label}, seed {seed}", flush=True)
            np.savez(path, **_measure(row, seed, self.truth(row.example)))
            self._renewed.add(path)
        with np.load(path) as kept:
            return dict(kept)


def _by_row(problem):
    return lambda rows: np.array([problem.model(row) for row in rows])


def _measure(row, seed, truth):
    example, started = row.example, time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ampc.CalibrationWarning)
        result = ampc.sample(example.problem, rng=seed, progress=False, **row.options)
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
