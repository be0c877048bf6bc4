"""Models that fail, hang, jitter or jump."""

import time
import zlib

import numpy as np
import pytest
from attrs import evolve
from scipy import stats


def test_a_failing_region_that_cuts_the_posterior(decay, sample):
    def works(p):
        return p[..., 1] < 0.72 + 0.2 * (p[..., 0] - 2)

    def model(parameters):
        if not works(parameters):
            raise ArithmeticError("too stiff")
        return decay.model(parameters)

    result = sample(decay.problem(model))

    decay.reference(works).confirm(result)
    assert np.mean(~works(result.draws)) < 0.05
    assert len(result.failures) == np.count_nonzero(~works(result.runs.parameters))
    assert any(f"{len(result.failures)} of {result.model_runs} runs" in note for note in result.notes)
    (warning,) = result.warnings
    assert "cuts through the posterior" in warning


def test_a_failing_region_that_holds_the_centre_of_the_prior(decay, sample):
    result = sample(decay.problem(lambda p: decay.model(p) if p[1] < 1.4 else None))

    decay.reference().confirm(result)
    assert result.failures
    assert result.warnings == ()


@pytest.mark.parametrize("luck", ["a generator", "a hash of the parameters"])
def test_one_run_in_ten_fails_and_leaves_no_hole(decay, sample, luck):
    rng = np.random.default_rng(0)

    def model(parameters):
        ticket = rng.integers(10) if luck == "a generator" else zlib.crc32(parameters.tobytes()) % 10
        return decay.model(parameters) if ticket else np.full(6, np.nan)

    # A large batch makes enough runs that some are sure to fail.
    result = sample(decay.problem(model), batch=12)

    decay.reference().confirm(result)
    assert result.failures
    assert result.warnings == ()


def test_timeouts_that_border_the_posterior_prevent_convergence(case, sample):
    def model(parameters):
        time.sleep(60 * (parameters[0] > 0.55))
        return np.exp(parameters)

    growth = case(model, {"x": stats.uniform(-2, 2.7)}, 1.5, 0.2)
    result = sample(growth.problem(), timeout=0.3)

    assert not result.converged
    assert "Raise timeout=" in result.message
    assert "max_runs" not in result.message


def test_solver_noise_far_below_the_noise_of_the_data(decay, decay_job, sample):
    rng = np.random.default_rng(0)
    result = sample(decay.problem(lambda p: decay.model(p) + rng.normal(0, decay.sd / 100, 6)))

    decay.reference().confirm(result)
    assert result.model_runs < 2 * decay_job().model_runs


def test_a_model_as_noisy_as_the_data_is_called_stochastic(case, sample):
    rng = np.random.default_rng(0)
    noisy = case(lambda p: np.exp(p) + rng.normal(0, 0.2, 4), {"x": stats.norm()}, np.full(4, 1.5), 0.2)
    result = sample(noisy.problem())

    assert not result.converged
    assert "stochastic" in result.message
    assert result.model_runs < 600


@pytest.mark.parametrize("stream", range(1, 7))
def test_a_few_lucky_runs_do_not_pass_a_jump(decay, sample, stream):
    jumping = evolve(decay, model=lambda p: decay.model(p) + 0.15 * (p[..., 1:] > 0.72))
    result = sample(jumping.problem(), stream, max_runs=70, draws=500)

    if result.converged:
        jumping.reference().confirm(result)
    else:
        assert result.model_runs == 70


def test_a_jump_inside_the_posterior_is_resolved_or_reported(decay, sample):
    jumping = evolve(decay, model=lambda p: decay.model(p) + 0.15 * (p[..., 1:] > 0.72))
    result = sample(jumping.problem())

    if result.converged:
        jumping.reference().confirm(result)
    else:
        assert "jump" in result.message
