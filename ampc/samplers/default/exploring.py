import numpy as np
from scipy import special
from scipy.stats import qmc

from ampc._arrays import Array
from ampc.samplers.default.descent import descend
from ampc.samplers.default.laplace import Peak
from ampc.samplers.default.ledger import Ledger


def explore(ledger: Ledger, start: Array, rng: np.random.Generator) -> list[Peak]:
    size = ledger.space.size
    scores = special.ndtri(qmc.Sobol(size, rng=rng).random(64)[: min(size + 2, 10)])
    ledger.run(np.r_[start, ledger.space.from_scores(np.r_[np.zeros((1, size)), scores])], "survey")
    return [Peak.at(ledger, descend(ledger, int(ledger.costs.argmin()), rng))]
