"""Many normal or log-normal priors at once, each cut at two bounds."""

import numpy as np
from attrs import frozen
from scipy import linalg, special

from ampc._support.arrays import Array, Indices, Mask


@frozen(eq=False, kw_only=True)
class CutNormal:
    """A block with an entry of each array for each parameter.

    Correlations act between the parameters' normal scores, as in a Gaussian copula. So each keeps its own
    cut distribution, and no draw is rejected however many parameters there are.

    Attributes:
        log: Which parameters are normal in log10. Their `mean` and `sd` are in log10 too.
        low: The bounds are in the user's units, and `mean` lies between them.
        correlated: Sets of columns, each with the Cholesky factor of its correlation matrix.
    """

    mean: Array
    sd: Array
    low: Array
    high: Array
    log: Mask
    correlated: tuple[tuple[Indices, Array], ...] = ()

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def to_user(self, points: Array) -> Array:
        scores = self._scores(points)
        below, above, within = self._shares()
        # Working from the nearer tail keeps the precision there.
        tails = np.where(scores < 0, below, above) + within * special.ndtr(-abs(scores))
        values = self.mean + self.sd * np.where(scores < 0, 1, -1) * special.ndtri(tails)
        return np.power(10.0, values, out=values, where=self.log)

    def to_standard(self, parameters: Array) -> Array:
        below, above, within = self._shares()
        uncut = self._uncut_scores(parameters)
        lower, upper = (special.ndtr(uncut) - below) / within, (special.ndtr(-uncut) - above) / within
        scores = np.where(lower < upper, special.ndtri(lower), -special.ndtri(upper))
        rows = scores.reshape(-1, self.size)
        for columns, root in self.correlated:
            rows[:, columns] = linalg.solve_triangular(
                root, rows[:, columns].T, lower=True, check_finite=False
            ).T
        return rows.reshape(scores.shape)

    def pull_back(self, point: Array, slopes: Array) -> Array:
        parameters = self.to_user(point)
        densities = np.exp((self._uncut_scores(parameters) ** 2 - self._scores(point) ** 2) / 2)
        slopes = (
            slopes * densities * self._shares()[2] * self.sd * np.where(self.log, np.log(10) * parameters, 1)
        )
        for columns, root in self.correlated:
            slopes[:, columns] = slopes[:, columns] @ root
        return slopes

    def _scores(self, points: Array) -> Array:
        scores = np.array(points)
        for columns, root in self.correlated:
            # Stored runs are found by value, and einsum, unlike BLAS, rounds a row alike in any company.
            scores[..., columns] = np.einsum("...j,ij->...i", np.take(points, columns, axis=-1), root)
        return scores

    def _uncut_scores(self, parameters: Array) -> Array:
        return (np.log10(parameters, out=np.array(parameters), where=self.log) - self.mean) / self.sd

    def _shares(self) -> tuple[Array, Array, Array]:
        """The uncut distribution's mass below the bounds, above them and within them."""
        below, above = (
            special.ndtr(self._uncut_scores(self.low)),
            special.ndtr(-self._uncut_scores(self.high)),
        )
        return below, above, 1 - below - above
