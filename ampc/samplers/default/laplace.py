"""A first guess at a mode's shape and mass, from the slopes at its peak."""

from typing import Self

import numpy as np
from attrs import frozen

from ampc.samplers.default.ledger import Ledger
from ampc.samplers.default.steps import newton_terms
from ampc.samplers.default.taylor import Taylor
from ampc.samplers.mixture import Mixture


@frozen(eq=False)
class Peak:
    """The Laplace approximation at the end of a descent, in normal scores."""

    index: int
    model: Taylor
    shape: Mixture
    log_mass: float

    @classmethod
    def at(cls, ledger: Ledger, index: int) -> Self:
        model, scores = Taylor.about(ledger, index), ledger.scores[index]
        values, axes = np.linalg.eigh(newton_terms(ledger, model, scores)[1])
        spreads = np.maximum(values, 1) ** -0.5
        shape = Mixture(np.ones(1), scores[None], (axes * spreads)[None])
        return cls(index, model, shape, float(np.log(spreads).sum() - ledger.costs[index]))
