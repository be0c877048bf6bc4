"""Which parameters each datum plainly depends on, as far as an ensemble can tell."""

import numpy as np
from attrs import frozen
from scipy import sparse, special

from ampc._support.arrays import Array, Indices, Mask

# A regression on more parameters than this share of the members would fit their noise.
_MOST_SHARE = 0.25
# The chance that a datum is taken to depend on some parameter that it does not depend on.
_FALSE_ALARMS = 0.1
# A remainder this small beside a datum's spread is rounding.
_ROUNDING = 1e-6


def least_correlation(members: int, candidates: int) -> float:
    """The correlation that chance alone seldom exceeds, even for the luckiest of so many candidates."""
    score = -special.stdtrit(members - 2, _FALSE_ALARMS / 2 / candidates)
    return float(score / np.sqrt(members - 2 + score**2))


def remainder(target: Array, predictors: Array) -> tuple[Array, Array]:
    """What a regression on these rows leaves of the target, and its slopes."""
    slopes = np.asarray(np.linalg.lstsq(predictors.T, target)[0], dtype=float)
    return target - slopes @ predictors, slopes


@frozen(eq=False)
class Dependence:
    """For each datum, the parameters that it has been seen to depend on.

    What one round has shown is kept for the next, since fitting the data hides those correlations.
    """

    parameters: tuple[Indices, ...]

    @classmethod
    def unknown(cls, data: int) -> "Dependence":
        return cls((np.empty(0, np.intp),) * data)

    def extended(self, parameters: Array, data: Array) -> "Dependence":
        """By forward stepwise regression, on anomalies that have a column for each member."""
        lengths = np.linalg.norm(parameters, axis=1, keepdims=True)
        directions = parameters / np.maximum(lengths, np.finfo(float).tiny)
        return Dependence(
            tuple(
                _stepwise(datum, directions, known)
                for datum, known in zip(data, self.parameters, strict=True)
            )
        )

    def links(self, size: int) -> sparse.csr_array:
        """A row for each datum, with a 1 for each of its parameters."""
        ends = np.cumsum([0, *map(len, self.parameters)])
        return sparse.csr_array(
            (np.ones(ends[-1]), np.concatenate(self.parameters), ends), (len(ends) - 1, size)
        )


def neighbours(links: sparse.csr_array, parameters: Indices) -> Mask:
    """The data that have one of these parameters, and all of theirs. The mask has the parameters first."""
    chosen = np.zeros(links.shape[1])
    chosen[parameters] = 1
    data = links @ chosen
    return np.concatenate([data @ links, data]) > 0


def _stepwise(datum: Array, directions: Array, chosen: Indices) -> Indices:
    threshold = least_correlation(len(datum), len(directions))
    while len(chosen) < _MOST_SHARE * len(datum):
        rest = remainder(datum, directions[chosen])[0]
        overlaps, length = abs(directions @ rest), np.linalg.norm(rest)
        if overlaps.max() <= threshold * length or length <= _ROUNDING * np.linalg.norm(datum):
            break
        chosen = np.append(chosen, overlaps.argmax())
    return chosen
