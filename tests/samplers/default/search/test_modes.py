"""Separate modes are found and weighed."""

import numpy as np
import pytest
from scipy import stats

import ampc


@pytest.fixture(scope="module")
def two_modes(case):
    """The data cannot tell the sign of x, so the prior does: about 3 to 1."""

    def model(p):
        return np.stack([p[..., 0] ** 2, p[..., 1] + 0.5 * np.sin(p[..., 0])], axis=-1)

    return case(model, {"x": stats.norm(0.4, 1), "y": stats.norm(0, 1)}, np.array([1.5, 0.2]), 0.1)


@pytest.mark.parametrize("proposal", [None, ampc.RandomWalk()], ids=["default", "one that cannot cross"])
def test_two_modes_have_their_weights_and_the_evidence(two_modes, sample, proposal):
    result, truth = sample(two_modes.problem(), proposal=proposal), two_modes.reference()

    truth.confirm(result)
    assert np.mean(result["x"] > 0) == pytest.approx(np.mean(truth.draws[:, 0] > 0), abs=0.05)
    assert result.log_evidence == pytest.approx(truth.log_evidence, abs=0.3)
    assert any("2 separate parts" in note for note in result.notes)


def test_modes_of_unequal_width_are_weighed_by_mass_not_height(case, sample):
    valley = case(lambda p: np.exp(2 * p) - 2 * p, {"x": stats.uniform(-2, 4)}, 3.0, 0.1)
    valley.reference().confirm(sample(valley.problem()))


def test_a_linear_model_can_have_modes_under_heavy_tailed_noise(sample, quadrature):
    prior, data = {"x": stats.norm(0, 2)}, np.array([-2.1, -2.0, -1.9, 1.9, 2.0, 2.1])
    result = sample(ampc.Problem(lambda p: np.repeat(p, 6), prior, data, ampc.StudentTNoise(df=3, sd=0.1)))
    quadrature(prior.values(), lambda rows: stats.t.logpdf(data, 3, rows, 0.1).sum(axis=1)).confirm(result)


def test_a_start_reveals_a_mode_that_no_search_would_find(case, sample):
    """A narrow line in a spectrum: the model is flat unless its position is nearly right."""
    channels = np.linspace(7.28, 7.32, 9)

    def model(position):
        return np.exp(-0.5 * ((channels - position) / 0.01) ** 2)

    line = case(model, {"position": stats.uniform(0, 10)}, model(7.302), 0.1)
    result = sample(line.problem(), start={"position": 7.29})

    assert result.runs.parameters[0] == pytest.approx([7.29])
    inside = case(model, {"position": stats.uniform(7.2, 0.2)}, line.data, line.sd)
    inside.reference().confirm(result)


def test_a_wave_with_a_signed_height_has_two_modes(case, sample):
    """Half a turn of the phase undoes a change of sign, and the prior is the same at both."""
    times = np.linspace(0, 4, 20)

    def model(p):
        return p[..., :1] * np.sin(p[..., 1:2] * times + p[..., 2:])

    prior = {"height": stats.norm(0, 1.5), "rate": stats.uniform(1, 3), "phase": stats.uniform(-3.5, 7)}
    results = [sample(case(model, prior, model(np.array([1.2, 2, 1.5])), 0.1).problem(), i) for i in range(3)]

    assert max(abs(np.mean(each["height"] > 0) - 0.5) for each in results) < 0.05
