"""How far a surrogate's posterior lies from the true one: divergences, feasible sets and bounds."""

from ampc.diagnostics.bounds import gaussian_error_bound, hellinger_bound, kl_bound
from ampc.diagnostics.check import Check
from ampc.diagnostics.divergences import hellinger_distance, kl_divergence
from ampc.diagnostics.feasible import Estimate, feasible_set, infeasible_mass

__all__ = [
    "Check",
    "Estimate",
    "feasible_set",
    "gaussian_error_bound",
    "hellinger_bound",
    "hellinger_distance",
    "infeasible_mass",
    "kl_bound",
    "kl_divergence",
]
