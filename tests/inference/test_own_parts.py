"""A user's subclasses of the four base classes are really used, and give the right posterior."""

import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import ampc

EXAMPLE = Path(__file__).parents[2] / "examples" / "own_parts.py"
METHODS = {
    "Fin": ["solve"],
    "Quadratic": ["fit", "predict"],
    "Independent": ["propose", "adapt"],
    "WiderDraws": ["select"],
}


def true_marginals(problem):
    """Each parameter's CDF, by quadrature on the fin equation's closed form."""
    flux_edges, loss_edges = np.linspace(1, 3, 301), np.linspace(2, 6, 301)
    flux, loss = ((edges[1:] + edges[:-1]) / 2 for edges in (flux_edges, loss_edges))
    rate = np.sqrt(loss)[:, None]
    exact = flux[:, None, None] * np.cosh(rate * (1 - problem.model.sensors)) / (rate * np.sinh(rate))
    masses = special.softmax(-0.5 * (((exact - problem.data) / 0.02) ** 2).sum(axis=-1))
    return (
        lambda values: np.interp(values, flux_edges[1:], masses.sum(axis=1).cumsum()),
        lambda values: np.interp(values, loss_edges[1:], masses.sum(axis=0).cumsum()),
    )


@pytest.mark.parametrize("sampler", [None, ampc.AMPC(order=2, subchain=500)], ids=["default", "AMPC"])
def test_own_parts_are_used_and_give_the_right_posterior(sampler):
    example, calls, chosen = runpy.run_path(str(EXAMPLE)), Counter(), []

    def counted(method):
        def call(*arguments, **keywords):
            calls[method.__name__] += 1
            result = method(*arguments, **keywords)
            if method.__name__ == "select":
                chosen.extend(result)
            return result

        return call

    for part, names in METHODS.items():
        for name in names:
            setattr(example[part], name, counted(getattr(example[part], name)))
    problem = example["problem"]
    parts = {"surrogate": "Quadratic", "proposal": "Independent", "refinement": "WiderDraws"}
    parts = {argument: example[part]() for argument, part in parts.items()}
    result = ampc.sample(problem, rng=1, progress=False, sampler=sampler, **parts)

    assert set(calls) == {name for names in METHODS.values() for name in names}
    assert calls["solve"] == result.model_runs
    wanted = problem.prior.to_user(chosen[0])
    assert np.isclose(result.runs.parameters, wanted).all(axis=1).any()
    assert result.converged, result.message
    for name, cdf in zip(result.names, true_marginals(problem), strict=True):
        assert stats.kstest(result[name].ravel(), cdf).statistic < 0.05
