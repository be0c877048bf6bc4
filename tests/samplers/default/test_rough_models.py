"""Models with fill values, solver noise, failing regions and jumps, on a line whose posterior is known."""

import zlib

import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.samplers.default.fill_values import FillValues
from ampc.samplers.default.pace import Pace

DESIGN = np.c_[np.ones(12), np.linspace(0, 1, 12)]
DATA = DESIGN @ [1.2, -0.8] + 0.1 * np.random.default_rng(0).standard_normal(12)
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN / 0.01 + np.eye(2))
MEAN, SDS = COVARIANCE @ DESIGN.T @ DATA / 0.01, np.sqrt(COVARIANCE.diagonal())
DRAWS = np.random.default_rng(1).multivariate_normal(MEAN, COVARIANCE, 20_000)


def line(model):
    return ampc.Problem(model, {"a": stats.norm(), "b": stats.norm()}, DATA, ampc.GaussianNoise(sd=0.1))


def broken(works, value=np.nan, outputs=slice(None)):
    def model(p):
        values = DESIGN @ p
        if not works(p):
            values[outputs] = value
        return values

    return line(model)


def jittery(model, size):
    def noisy(p):
        values = model(p)
        return values + size * np.random.default_rng(zlib.crc32(p.tobytes())).standard_normal(len(values))

    return noisy


@pytest.mark.parametrize(
    ("value", "outputs"), [(1e20, slice(None)), (1e30, [0]), (-9999, [3, 4]), (-888, [2, 3])], ids=str
)
def test_a_fill_value_marks_a_region_without_likelihood(sample, reference, value, outputs):
    def works(p):
        return p[..., 0] < MEAN[0] + 0.5 * SDS[0]

    result = sample(broken(works, value, outputs))

    reference(DRAWS[works(DRAWS)]).confirm(result)
    assert any(f"extreme values, such as {value:g}" in note for note in result.notes)


def test_a_value_that_the_data_share_or_that_only_a_probe_repeats_is_no_fill_value():
    assert FillValues(np.array([9000.0, 11000.0])).enter(0, np.zeros(2), np.array([9999.0, 9999.0])) == []
    values = FillValues(np.array([1.0, 2.0]))
    assert values.enter(0, np.zeros(2), np.array([731.5, 2.0])) == []
    assert values.enter(1, np.array([0.5, 0.0]), np.array([731.5, 2.1])) == []


@pytest.mark.parametrize(("share", "factor"), [(0.03, 2), (0.1, 5)])
def test_solver_noise_is_averaged_out(decay, decay_job, sample, share, factor):
    result = sample(decay.problem(jittery(decay.model, share * decay.sd)))

    decay.reference().confirm(result)
    assert result.model_runs <= factor * decay_job().model_runs


def test_solver_noise_is_measured_and_reported(sample, reference):
    result = sample(line(jittery(lambda p: DESIGN @ p, 0.02)))

    reference(DRAWS).confirm(result)
    (note,) = [note for note in result.notes if "solver noise" in note]
    assert float(note.split("about ")[1].split()[0]) == pytest.approx(0.2, rel=0.4)


def test_too_much_solver_noise_is_named_and_a_tighter_solver_cures_it(sample, reference):
    result = sample(line(jittery(lambda p: DESIGN @ p, 0.1)))

    assert not result.converged and result.model_runs < 300
    assert "noise in the model" in result.message and "jump" not in result.message
    assert float(result.message.split("about ")[1].split()[0]) == pytest.approx(1, rel=0.4)
    reference(DRAWS).confirm(sample(line(jittery(lambda p: DESIGN @ p, 0.001))))


def test_a_failing_half_space_beside_the_posterior_takes_few_runs(sample, reference):
    def works(p):
        return p[..., 0] < MEAN[0] + 1.5 * SDS[0]

    results = [sample(broken(works), stream, draws=1000) for stream in range(3)]
    for result in results:
        reference(DRAWS[works(DRAWS)]).confirm(result)
    assert sum(len(each.failures) for each in results) <= sum(each.model_runs for each in results) / 4


@pytest.mark.parametrize("sds", [3, 5])
@pytest.mark.parametrize("normal", [(1, -1), (0, -1)], ids=str)
def test_a_failing_half_space_between_the_posterior_and_the_priors_centre(sample, reference, sds, normal):
    def works(p):
        return (p - MEAN) @ normal > -sds * np.sqrt(np.dot(normal, COVARIANCE @ normal))

    assert not works(np.zeros(2))
    reference(DRAWS).confirm(sample(broken(works), draws=1000))


def test_a_jump_is_named_and_exact_chains_cure_it(case, sample, monkeypatch):
    # Given its usual chance, annealing resolves a jump in one parameter.
    monkeypatch.setattr(
        Pace, "has_stalled", lambda pace, fewest, most: len(pace.runs) > (2 if fewest < 600 else 0)
    )
    step = case(lambda p: p * np.ones(4) + 0.1 * (p > 0.5), {"x": stats.norm()}, np.full(4, 0.55), 0.2)
    result = sample(step.problem())

    assert not result.converged and "jumps" in result.message and "exact=True" in result.message
    assert float(result.message.split("jumps inside the posterior, by ")[1].split()[0]) == pytest.approx(
        1, rel=0.1
    )
    step.reference().confirm(sample(step.problem(), exact=True))


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize(("value", "outputs"), [(1e20, slice(None)), (-9999, [2, 3])], ids=str)
def test_fill_values_over_most_of_the_prior(sample, reference, value, outputs, batch):
    def works(p):
        return (p[..., 0] > 0.8) & (p[..., 1] < 0)

    reference(DRAWS).confirm(sample(broken(works, value, outputs), batch=batch, draws=1000))


def test_a_symmetric_model_that_repeats_a_large_value_has_no_fill_value(case, sample):
    alike = case(np.sinh, dict.fromkeys("ab", stats.norm(0, 2)), np.array([0.0, 3.0]), 0.3)
    result = sample(alike.problem(), batch=4, draws=1000)

    alike.reference().confirm(result)
    assert not any("extreme values" in note for note in result.notes)
