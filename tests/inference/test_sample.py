import concurrent.futures as futures

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ampc
from ampc.samplers.base import Outcome, Sampler

PRIOR = {"x": stats.uniform(0, 4), "k": stats.lognorm(1)}
PROBLEM = ampc.Problem(lambda p: pytest.fail("the model ran"), PRIOR, [1.0], ampc.GaussianNoise(sd=1.0))


class PriorSampler(Sampler):
    def _run(self, job):
        self.options = job.options
        points = job.problem.prior.space.draw(2000, job.rng).reshape(4, 500, 2)
        return Outcome(points=points, levels=points[..., :0], predict=lambda rows: rows[:, :1], check=None)


def sample(**options):
    return ampc.sample(PROBLEM, **{"progress": False, "sampler": PriorSampler()} | options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"draws": 10**12}, ValueError, r"draws=1,000,000,000,000.* [GTP]B"),
        ({"batch": 10**12}, ValueError, "batch=1,000,000,000,000"),
        ({"draws": 1}, ValueError, "draws must be a whole number of at least 4, not 1"),
        ({"chains": 2.5}, ValueError, "chains must be a whole number"),
        ({"max_runs": 0}, ValueError, "max_runs must be"),
        ({"max_runs": float("nan")}, ValueError, "max_runs must be"),
        ({"batch": "8"}, TypeError, "batch must be a whole number, not '8'"),
        ({"workers": -1}, ValueError, "workers must be"),
        ({"workers": True}, TypeError, "workers must be"),
        ({"workers": 2, "executor": futures.Executor()}, ValueError, "pass one"),
        ({"executor": "dask"}, TypeError, "executor must be"),
        ({"timeout": 0}, ValueError, "timeout must be a positive number"),
        ({"timeout": "1h"}, TypeError, "timeout must be a number of seconds"),
        ({"store": True}, TypeError, "store must be the path of a file"),
        ({"store": "."}, ValueError, "is a directory"),
        ({"exact": "yes"}, TypeError, "exact must be True or False"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"rng": 0.5}, TypeError, "rng must be"),
        ({"low_fidelity": 3}, TypeError, "low_fidelity must be a function"),
        ({"sampler": PriorSampler}, TypeError, r"pass an instance, PriorSampler\(...\)"),
        ({"surrogate": "kriging"}, TypeError, "surrogate must be an instance of a subclass of Surrogate"),
        ({"start": [5.0, 1.0]}, ValueError, "start has x=5, which is not inside"),
        ({"start": [[1.0, 1.0], [1.0, -2.0]]}, ValueError, "start has k=-2"),
        ({"start": [1.0, 1.0, 1.0]}, ValueError, r"start has shape \(3,\)"),
        ({"start": [1.0, np.nan]}, ValueError, "start must be finite"),
        ({"start": {"y": 1.0}}, ValueError, "names 'y', which is no parameter: the parameters are x and k"),
        ({"start": "here"}, ValueError, "start must be numbers"),
    ],
)
def test_a_bad_option_is_refused_before_any_run(options, error, message):
    with pytest.raises(error, match=message):
        ampc.sample(PROBLEM, progress=False, **options)


@pytest.mark.parametrize(
    ("start", "rows"),
    [
        ([3, np.e], 1),
        ({"k": np.e, "x": 3}, 1),
        (pd.Series({"k": np.e, "x": 3}), 1),
        (np.array([[3, np.e], [1, 1]]), 2),
        ({"k": [np.e, 1], "x": [3, 1]}, 2),
        ([{"k": np.e, "x": 3}, {"x": 1, "k": 1}], 2),
        (pd.DataFrame({"k": [np.e, 1], "x": [3, 1]}), 2),
        ([], 0),
    ],
)
def test_start_reaches_the_sampler_in_standard_coordinates(start, rows):
    sample(start=start, sampler=(sampler := PriorSampler()), rng=0)
    assert_allclose(sampler.options.start, np.array([[0.5, 1.0], [-0.5, 0.0]])[:rows], atol=1e-12)


@pytest.mark.parametrize(
    "rng",
    [
        lambda: 7,
        lambda: 2**200,
        lambda: [1, 2],
        lambda: np.random.default_rng(7),
        lambda: np.random.SeedSequence(7),
    ],
)
def test_any_seed_gives_one_result_and_an_integer_that_repeats_it(rng):
    result = sample(rng=rng())
    assert 0 <= result.seed < 2**128
    assert_array_equal(sample(rng=rng()).draws, result.draws)
    assert_array_equal(sample(rng=result.seed).draws, result.draws)


def test_a_generator_is_advanced_and_no_seed_is_a_new_one():
    generator = np.random.default_rng(0)
    assert len({sample(rng=rng).seed for rng in (generator, generator, None, None)}) == 4


def test_progress_goes_to_stderr_unless_it_is_off(capsys):
    sample(rng=0)
    assert capsys.readouterr() == ("", "")
    sample(rng=0, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and err.startswith("ampc done: 0 runs [") and err.count("\n") == 1


def test_the_summary_tells_of_the_low_fidelity_models_failures():
    class TriesTheCheapModel(PriorSampler):
        def _run(self, job):
            job.low_fidelity[0].run(job.problem.prior.space.draw(20, job.rng), "survey")
            return super()._run(job)

    result = sample(sampler=TriesTheCheapModel(), low_fidelity=lambda p: [np.nan if p[0] > 2 else 1.0], rng=0)
    assert "low-fidelity model" in " ".join(result.notes)
    assert "low-fidelity model" in " ".join(str(result.summary()).split())


def test_a_start_may_name_only_some_parameters():
    sample(start={"x": 3.0}, sampler=(sampler := PriorSampler()), rng=0)
    assert_allclose(sampler.options.start, [[0.5, 0.0]], atol=1e-12)
