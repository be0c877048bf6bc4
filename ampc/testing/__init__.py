"""Tests for your own parts: one-line contract checks, and Hypothesis strategies.

A check returns None, or raises AssertionError with the rule that was broken. It needs no test runner.
The strategies need the `testing` extra.
"""

from ampc.testing._model import check_model
from ampc.testing._noise import check_noise
from ampc.testing._policy import check_policy
from ampc.testing._proposal import check_proposal
from ampc.testing._strategies import log_densities, parameters, points, refinement_states, spaces
from ampc.testing._surrogate import check_surrogate

__all__ = [
    "check_model",
    "check_noise",
    "check_policy",
    "check_proposal",
    "check_surrogate",
    "log_densities",
    "parameters",
    "points",
    "refinement_states",
    "spaces",
]
