import numpy as np
import pytest
from scipy import stats

import ampc

PROBLEM = ampc.Problem(np.exp, [stats.norm()], [1.0], ampc.GaussianNoise(sd=1))


@pytest.mark.parametrize("option", ["start", "max_runs", "exact", "timeout", "rng", "surrogate"])
def test_a_long_value_does_not_bury_the_message(option):
    with pytest.raises((TypeError, ValueError), match=rf"^{option} must .*'many', .*\.\.\.") as caught:
        ampc.sample(PROBLEM, progress=False, **{option: np.full((30, 30), "many")})
    assert len(str(caught.value)) < 200 and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("option", "remedy"),
    [("refinement", "with select"), ("surrogate", "with fit and predict"), ("sampler", "ampc.AMPC()")],
)
def test_a_function_in_place_of_a_part_is_told_what_to_write(option, remedy):
    with pytest.raises(TypeError) as caught:
        ampc.sample(PROBLEM, **{option: print})
    assert str(caught.value).endswith(remedy)
