"""After an edit, a stored search counts as far as it still holds."""

import numpy as np
import pytest
from attrs import evolve
from scipy import stats


def test_removing_a_datum_repeats_no_search(decay, sample, tmp_path):
    first = sample(decay.problem(), store=tmp_path / "runs")
    data = np.where(np.arange(6) == 2, np.nan, decay.data)
    second = sample(evolve(decay, data=data).problem(), store=tmp_path / "runs")

    evolve(decay, sd=np.where(np.isnan(data), 1e6, decay.sd)).reference().confirm(second)
    assert second.model_runs < 0.4 * first.model_runs


@pytest.fixture
def square(case):
    """Only the last datum, and the prior, tell x from -x."""

    def model(p):
        return np.concatenate([p**2, 2 * p**2, p], axis=-1)

    return case(model, {"x": stats.norm(0.2, 1)}, np.array([1.0, 2.0, 1.0]), 0.1)


def test_a_mode_that_only_the_removed_datum_ruled_out_is_found(square, sample, tmp_path):
    sample(square.problem(), store=tmp_path / "runs")
    edited = evolve(square, data=np.array([1.0, 2.0, np.nan]))

    evolve(square, sd=np.array([0.1, 0.1, 1e6])).reference().confirm(
        sample(edited.problem(), store=tmp_path / "runs")
    )


def test_a_wider_prior_is_searched_anew(square, sample, tmp_path):
    shifted = evolve(square, model=lambda p: square.model(p - 3), sd=np.array([0.1, 0.1, 1e3]))
    sample(evolve(shifted, prior={"x": stats.uniform(3.2, 2)}).problem(), store=tmp_path / "runs")
    wider = evolve(shifted, prior={"x": stats.uniform(0.5, 4.7)})

    wider.reference().confirm(sample(wider.problem(), store=tmp_path / "runs"))
