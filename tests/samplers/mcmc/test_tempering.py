import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampc.samplers.mcmc.mixture import Mixture
from ampc.samplers.mcmc.tempering import resample, temper


def tempered(log_density, size, count=2000):
    return temper(log_density, Mixture.single(np.zeros(size), np.eye(size)), count, np.random.default_rng(0))


def test_a_narrow_distant_normal_has_its_integral_and_moments():
    centre, sds = np.array([2.0, -1.0, 0.5]), np.array([0.01, 0.1, 1.0])
    population = tempered(lambda x: 7 - 0.5 * (((x - centre) / sds) ** 2).sum(axis=1), 3)
    whitened = (population.scores - centre) / sds

    assert 0 < population.log_mass_error < 0.15
    expected = 7 + np.log(np.sqrt(2 * np.pi) * sds).sum()
    assert population.log_mass == pytest.approx(expected, abs=5 * population.log_mass_error)
    assert whitened.mean(axis=0) == pytest.approx(0, abs=0.15)
    assert whitened.std(axis=0) == pytest.approx(1, abs=0.1)


def test_separate_modes_get_their_shares():
    def log_density(x):
        return np.logaddexp(-0.5 * ((x[:, 0] + 1) / 0.05) ** 2, -0.5 * ((x[:, 0] - 1.5) / 0.15) ** 2)

    population = tempered(log_density, 1)
    assert np.mean(population.scores > 0) == pytest.approx(0.75, abs=0.06)
    assert population.log_mass == pytest.approx(np.log(0.2 * np.sqrt(2 * np.pi)), abs=0.2)


def test_a_region_without_mass_is_left_out_of_the_integral():
    population = tempered(lambda x: np.where((x > 0).all(axis=1), -0.5 * (x**2).sum(axis=1), -np.inf), 2)
    assert (population.scores > 0).all()
    assert population.log_mass == pytest.approx(np.log(2 * np.pi / 4), abs=0.2)


def test_a_target_without_any_mass_says_so():
    assert tempered(lambda x: np.full(len(x), -np.inf), 2, count=50).log_mass == -np.inf


@given(st.lists(st.integers(0, 20), min_size=1, max_size=12).filter(any), st.integers(1, 100))
def test_resampling_copies_each_particle_within_one_of_its_due(sizes, count):
    weights = np.array(sizes) / sum(sizes)
    copies = np.bincount(resample(weights, count, np.random.default_rng(count)), minlength=len(sizes))

    assert copies.sum() == count
    assert (abs(copies - count * weights) < 1).all()
