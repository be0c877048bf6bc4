import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import signal

from ampc.diagnostics.mixing import effective_size, r_hat


@pytest.mark.parametrize("memory", [-0.6, 0.0, 0.5, 0.99])
@pytest.mark.parametrize("shape", [(2, 9), (4, 100), (3, 501), (4, 2000)])
def test_both_figures_are_arvizs_with_ties_and_with_a_shifted_or_wider_chain(memory, shape):
    draws = signal.lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal((*shape, 4)), axis=1)
    draws[..., 1] = draws[..., 1].round()
    draws[0, :, 2] += 2
    draws[0, :, 3] *= 3
    columns = np.moveaxis(draws, 2, 0)

    assert_allclose(r_hat(draws), array_stats.rhat(columns), rtol=1e-10)
    assert_allclose(effective_size(draws), array_stats.ess(columns, method="bulk"), rtol=1e-10)
