from attrs import evolve, field, frozen
from scipy import stats

import ampc


@frozen
class GoesAstray(ampc.Surrogate):
    """Right for two fits, so that its tests pass, and off by under one unit of the noise from then on."""

    inner: ampc.Kriging = field(factory=ampc.Kriging)
    fits: int = 0

    def focus(self, draws):
        return evolve(self, inner=self.inner.focus(draws))

    def fit(self, points, outputs, weights=None):
        if self.fits >= 2:
            outputs = outputs + 0.8 / outputs.shape[1] ** 0.5
        return GoesAstray(self.inner.fit(points, outputs, weights), self.fits + 1)

    def predict(self, points):
        return self.inner.predict(points)


def test_tests_do_not_speak_for_a_surrogate_that_changed_after_them(case, sample):
    line = case(lambda p: p + 0.01 * p**3, {"x": stats.norm()}, 0.3, 0.1)
    result = sample(line.problem(), surrogate=GoesAstray(), max_runs=50)

    assert not result.converged
