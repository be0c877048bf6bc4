"""What a case is, and the words in which one is defined."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from attrs import frozen
from scipy import stats

import ampc
from benchmarks import reference, tempered

CACHE = Path(__file__).parents[1] / "results" / "references"


@frozen(eq=False)
class Case:
    label: str
    model: Callable  # takes rows of parameters
    problem: ampc.Problem
    truth: np.ndarray
    far: bool = False  # whether the reference must start from the truth
    cheap: Callable | None = None
    hard: bool = False  # whether the reference takes two long estimates that must agree
    minor: Callable | None = None  # which rows of parameters lie off the main mode

    @functools.cached_property
    def reference(self):
        path = CACHE / f"{self.label}.npy"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(path, self._reference_draws())
        return np.load(path)

    def distance(self, draws):
        return reference.distance(draws, self.reference)

    def _reference_draws(self):
        if self.hard:
            return tempered.agreed_draws(self.problem, self.model)
        return reference.reference_draws(self.problem, self.model, self.truth if self.far else None)


class Collection(dict[str, Callable[..., Case]]):
    """By name, functions from the seed of the data to a case."""

    def __init__(self, **shared):
        self._shared = shared

    def add(self, define):
        """Register a function from a generator to a model, a prior and whatever else `_build` takes."""
        name = define.__name__.replace("_", "-")

        def make(seed=0):
            rng = np.random.default_rng([seed, 2026])
            return _build(f"{name}-{seed}", rng, **self._shared | define(rng))

        self[name] = make
        return define


CASES = Collection()
case = CASES.add


def _build(label, rng, model, prior, sd=None, noise=None, observe=None, truth=None, data=None, **rest):
    if not isinstance(prior, dict):
        prior = {f"p{i}": each for i, each in enumerate(prior)}

    def one(parameters):
        with np.errstate(all="ignore"):
            return model(parameters[None])[0]

    truth = np.array([each.rvs(random_state=rng) for each in prior.values()] if truth is None else truth)
    if data is None:
        exact = one(truth)
        data = observe(exact) if observe else exact + sd * rng.standard_normal(exact.shape)
    problem = ampc.Problem(one, prior=prior, data=data, noise=noise or ampc.GaussianNoise(sd=sd))
    return Case(label, model, problem, truth, **rest)


def by_row(model):
    return lambda rows: np.array([model(row) for row in rows])


def by_column(model):
    return lambda rows: model(*rows.T[:, :, None])


def between(low, high):
    return stats.uniform(low, high - low)


def around(median, factor):
    return stats.lognorm(np.log(factor), scale=median)


def decades(low, high):
    return stats.loguniform(low, high)
