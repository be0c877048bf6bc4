"""Awkward priors and data give the posterior of their clean versions."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy import stats

import ampc


def test_one_heavy_tailed_parameter_one_observation_and_a_python_float(case, sample):
    saturation = case(lambda p: p / (1 + p), {"dose": stats.halfcauchy()}, 0.85, 0.1)
    result = sample(saturation.problem(lambda p: float(p[0] / (1 + p[0]))))
    truth = saturation.reference()
    truth.confirm(result)
    assert np.mean(result.draws > np.quantile(truth.draws, 0.97)) == pytest.approx(0.03, abs=0.02)


def test_a_table_with_gaps_and_a_model_with_flat_output(decay, sample):
    table = pd.DataFrame(decay.data.reshape(3, 2), columns=["left", "right"], copy=True)
    table.iloc[0, 0] = table.iloc[2, 1] = np.nan
    result = sample(evolve(decay, data=table).problem())

    evolve(decay, model=lambda p: decay.model(p)[:, 1:5], data=decay.data[1:5]).reference().confirm(result)
    assert result.missing == 2
    assert "missing: 2 of the 6" in str(result.summary())


def test_a_list_of_integers_and_a_model_that_spoils_its_argument_and_reuses_a_column(decay, sample):
    clean = evolve(decay, model=lambda p: 10 * decay.model(p), data=np.rint(10 * decay.data), sd=1.5)
    column = np.empty((6, 1))

    def untidy(parameters):
        column[:, 0] = clean.model(parameters)
        parameters[:] = -1
        return column

    result = sample(evolve(clean, data=[int(value) for value in clean.data]).problem(untidy))
    clean.reference().confirm(result)


def test_new_style_priors_and_a_series_in_workers_and_after_saving(decay, sample, tmp_path):
    prior = {"height": stats.Normal(mu=3, sigma=2), "rate": stats.Uniform(a=0.6, b=2)}
    problem = evolve(decay, prior=prior, data=pd.Series(decay.data)).problem()
    sample(problem, workers=1).save(tmp_path / "result.nc")

    clean = evolve(decay, prior={"height": stats.norm(3, 2), "rate": stats.uniform(0.6, 1.4)})
    clean.reference().confirm(ampc.load(tmp_path / "result.nc"))


def test_extreme_units_and_an_output_that_never_changes(decay, sample, reference):
    units, output_units = np.array([1e-15, 1e12]), np.array([1e-9, 1e6] * 3)
    problem = ampc.Problem(
        lambda p: np.r_[output_units * decay.model(p / units), 7.0],
        {"height": stats.lognorm(0.7, scale=1e-15), "rate": stats.uniform(0, 3e12)},
        np.r_[output_units * decay.data, 7.1][:, None],
        ampc.GaussianNoise(sd=np.r_[output_units * decay.sd, 0.1][:, None]),
    )
    reference(units * decay.reference().draws).confirm(sample(problem))


def test_a_narrow_prior_far_from_zero_at_order_six(case, sample):
    growth = case(lambda p: np.exp(5 * (p - 10)), {"x": stats.norm(10, 0.1)}, 1.5, 0.3)
    growth.reference().confirm(sample(growth.problem(), surrogate=ampc.PolynomialChaos(6)))


@pytest.mark.parametrize(
    ("height", "rate", "sd"),
    [
        (stats.uniform(0, 1.9), stats.uniform(0.8, 3), 0.15),
        (stats.norm(0.8, 0.2), stats.uniform(0, 3), 0.02),
        (stats.uniform(0, 5), stats.uniform(0, 3), 4e-5),
    ],
    ids=["in a corner", "six sds out", "1e-5 of the width"],
)
def test_a_posterior_that_is_hard_to_find(decay, sample, height, rate, sd):
    data = decay.model(np.array([2.0, 0.7]))
    hidden = evolve(decay, prior={"height": height, "rate": rate}, data=data, sd=sd)
    result = sample(hidden.problem())

    hidden.reference().confirm(result)
    low, high = np.transpose([height.support(), rate.support()])
    assert ((low < result.runs.parameters) & (result.runs.parameters < high)).all()


def test_flat_directions_keep_their_prior_and_are_pointed_out(case, sample, reference):
    prior = {"gain": stats.lognorm(0.5), "area": stats.lognorm(0.5)}
    product = case(lambda p: p[..., :1] * p[..., 1:2] * [1, 2], prior, np.array([1.5, 3.1]), 0.1)
    idle = stats.uniform(2, 3)
    result = sample(evolve(product, prior={**prior, "idle": idle}).problem())

    draws = product.reference().draws
    reference(np.c_[draws, idle.rvs(len(draws), random_state=0)]).confirm(result)
    summary = " ".join(str(result.summary()).split())
    assert "do not inform idle" in summary
    assert "do not separate gain and area" in summary


def test_noise_stated_ten_times_too_small(decay, sample):
    overconfident = evolve(decay, sd=0.01)
    result = sample(overconfident.problem())

    overconfident.reference().confirm(result)
    (warning,) = result.warnings
    assert "times the stated noise" in warning


def test_a_hundred_thousand_outputs(decay, sample):
    repeats = 100_000 // 6 + 1
    sd = decay.sd * np.sqrt(repeats)
    scatter = np.random.default_rng(0).normal(0, sd, (repeats, 6))
    # The means of the repeats are sufficient, and they are the small problem's data.
    large = evolve(decay, data=decay.data + scatter - scatter.mean(axis=0), sd=sd)

    tracemalloc.start()
    try:
        result = sample(large.problem(lambda p: np.tile(decay.model(p), (repeats, 1))))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    decay.reference().confirm(result)
    assert peak < 1000 * large.data.nbytes  # outputs at every draw would take 8,000 times the data


def test_a_constraint_that_cuts_the_posterior_is_never_crossed(decay, sample):
    def allowed(p):
        return p[..., 1] < 0.72 + 0.2 * (p[..., 0] - 2)

    noise = ampc.GaussianNoise(sd=decay.sd)
    result = sample(ampc.Problem(decay.model, decay.prior, decay.data, noise, constraint=allowed))

    truth, draws = (
        decay.reference(allowed),
        np.c_[*(each.rvs(size=200_000, random_state=0) for each in decay.prior.values())],
    )
    truth.confirm(result)
    assert allowed(result.runs.parameters).all() and allowed(result.draws).all() and not result.failures
    share = allowed(np.c_[draws[:, 0], np.random.default_rng(1).permutation(draws[:, 1])]).mean()
    assert result.log_evidence == pytest.approx(truth.log_evidence - np.log(share), abs=0.2)
