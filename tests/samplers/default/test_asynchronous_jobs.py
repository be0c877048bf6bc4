import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import ampc
from ampc.samplers.loop import Stage, Trial, train


def bent(parameters):
    first, second = parameters
    return np.stack([first + second + 0.1 * first**3, first - second], axis=-1)


def asynchronously(clock, constraint=None, **options):
    problem = ampc.Problem(bent, [stats.norm()] * 2, [0, 0], ampc.GaussianNoise(sd=0.5), constraint)
    return ampc.sample(problem, rng=0, executor=clock, batch=4, asynchronous=True, progress=False, **options)


@pytest.mark.slow
def test_a_model_that_is_far_slower_on_one_side_gets_the_right_posterior(clock):
    result = asynchronously(clock(bent, lambda p: 30.0 if p[0] > 0 else 1.0))
    grid = np.linspace(-2, 2, 401)
    points = np.array(np.meshgrid(grid, grid))
    densities = stats.norm.pdf(bent(points), 0, 0.5).prod(axis=-1) * stats.norm.pdf(points).prod(axis=0)
    masses = np.cumsum(densities.sum(axis=0))
    gap = stats.kstest(result["x0"].ravel(), lambda x: np.interp(x, grid, masses / masses[-1])).statistic
    assert result.converged and gap < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Replay")
def test_the_default_sampler_resumes_under_other_timing_beside_a_constraint(clock, tmp_path):
    options = {"store": ampc.Store(tmp_path / "runs.db"), "constraint": lambda p: p[0] < 0.5, "draws": 500}
    rng = np.random.default_rng(0)

    def seconds(_):
        return rng.lognormal()

    with pytest.raises(KeyboardInterrupt):
        asynchronously(clock(bent, seconds, 25), **options)
    result, again = (asynchronously(clock(bent, seconds), **options) for _ in range(2))
    assert result.converged and "job 2" not in options["store"].status()
    assert_array_equal(again.draws, result.draws)


@pytest.mark.parametrize(("patient", "tests"), [(True, [0, 1, 2, 3]), (False, [0, 1, 2])])
def test_rounds_test_in_their_order_however_slow_the_first_is(patient, tests):
    class Toy(Stage):
        needs_every_round, has_room, now, chosen, tested = patient, True, 0, 0, []

        def choose(self):
            self.chosen += 1
            return None if self.tested else Trial(np.array([self.chosen - 1]), self.tested.append)

        def fit(self):
            self.now += 1

        sample, wait = lambda self: None, fit

        def begin(self, points):
            return lambda: self.now >= (3, 0, 0, 50)[points[0]]

    train(toy := Toy(), lambda points: points[0], toy)
    assert toy.tested == tests
