"""A cap cuts the job short in any phase, and the result says so."""

import numpy as np
import pytest

import ampc


def coarse(parameters):
    return 1.05 * parameters[0] * np.exp(-parameters[1] * np.linspace(0, 4.2, 6))


@pytest.mark.parametrize(
    ("options", "phase"),
    [
        *(({}, phase) for phase in ("survey", "search", "refine")),
        *(({"batch": 8}, phase) for phase in ("survey", "search", "refine")),
        *(({"low_fidelity": coarse}, phase) for phase in ("survey", "search", "refine")),
        *(({"exact": True}, phase) for phase in ("search", "chain")),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value), "plain"),
)
def test_a_cap_at_the_first_run_of_a_phase(decay, decay_job, sample, options, phase):
    whole, calls = decay_job(**options).runs, []
    cap = whole.phases.index(phase) + 1

    def model(parameters):
        calls.append(parameters.copy())
        return decay.model(parameters)

    result = sample(decay.problem(model), max_runs=cap, **options)

    assert result.model_runs == cap
    np.testing.assert_array_equal(calls, whole.parameters[:cap])
    assert not result.converged
    assert "Raise max_runs" in result.message
    assert np.isfinite(result.draws).all()
    assert "Not converged" in str(result.summary())


def test_a_cap_inside_the_exact_chains_keeps_their_draws(decay, decay_job, sample):
    cap = decay_job(exact=True).runs.phases.index("chain") + 50
    result = sample(decay.problem(), exact=True, max_runs=cap)

    assert result.model_runs == cap
    assert not result.converged
    assert "Raise max_runs" in result.message
    assert result.predictive.source == "model"


def test_a_cap_that_is_just_enough_changes_nothing(decay, decay_job, sample):
    result = sample(decay.problem(), max_runs=decay_job().model_runs)
    assert result.converged
    np.testing.assert_array_equal(result.draws, decay_job().draws)


def test_a_cap_before_any_run_has_a_likelihood_gives_the_prior(sample, reference, decay):
    problem = ampc.Problem(lambda p: -np.ones(6), decay.prior, np.ones(6), ampc.LogNormalNoise(sd=0.1))
    result = sample(problem, max_runs=3)

    assert not result.converged
    assert "the prior's" in result.message
    prior = np.column_stack(
        [each.rvs(20_000, random_state=seed) for seed, each in enumerate(decay.prior.values())]
    )
    assert reference(prior).gap(result) < 0.04
