"""Steps along a curved ridge, on a thin parabola whose first coordinate is a standard normal."""

import numpy as np
from scipy import stats

from ampc.samplers.mcmc.metropolis import metropolis_hastings
from ampc.samplers.mcmc.proposals.slide import Slide, slid

WIDTH = 1e-2


def log_density(points):
    along, across = points.T
    return -0.5 * (along**2 + ((across - 0.1 * along**2) / WIDTH) ** 2)


def on_the_ridge(along, rng):
    return np.c_[along, 0.1 * along**2 + WIDTH * rng.standard_normal(len(along))]


def test_slides_fitted_to_other_draws_leave_the_target_invariant():
    rng = np.random.default_rng(0)
    slide = Slide.fit(on_the_ridge(rng.uniform(-1, 2, 200), rng))
    trace = metropolis_hastings(log_density, slide, on_the_ridge(rng.normal(size=4000), rng), 1, rng, 20)
    along, across = trace.last.T
    assert trace.acceptance > 0.2
    assert stats.kstest(along, stats.norm.cdf).pvalue > 1e-3
    assert stats.kstest((across - 0.1 * along**2) / WIDTH, stats.norm.cdf).pvalue > 1e-3


def test_particles_in_the_middle_of_a_thin_ridge_spread_to_its_ends():
    rng = np.random.default_rng(0)
    along = slid(log_density, on_the_ridge(rng.uniform(-0.7, 0.7, 2000), rng), rng)[:, 0]
    assert stats.kstest(along, stats.norm.cdf).statistic < 0.05
