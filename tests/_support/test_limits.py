import numpy as np
import pytest
from scipy import stats

import ampc
from ampc._support.limits import refuse_beyond_memory


@pytest.mark.parametrize(
    ("floats", "size"),
    [(5 * 10**8 + 1, "4 GB"), (np.int64(2 * 10**18), "16 EB"), (10**400, "over 1e400 bytes")],
)
def test_an_array_beyond_the_limit_is_refused_with_its_size(floats, size):
    refuse_beyond_memory("the draws", 5 * 10**8, "ask for fewer")
    with pytest.raises(ValueError, match=f"the draws would need {size} .*: ask for fewer"):
        refuse_beyond_memory("the draws", floats, "ask for fewer")


def test_too_many_parameters_or_outputs_are_refused():
    noise, normal = ampc.GaussianNoise(1), stats.norm()
    assert ampc.Problem(sum, [normal] * 500, np.zeros(2_000_000), noise).prior.size == 500
    with pytest.raises(ValueError, match="501 parameters, and the limit is 500"):
        ampc.sample(ampc.Problem(sum, [normal] * 501, 0.0, noise))
    with pytest.raises(ValueError, match="2,000,001 entries, and the limit is 2,000,000"):
        ampc.Problem(sum, [normal], np.zeros(2_000_001), noise)
