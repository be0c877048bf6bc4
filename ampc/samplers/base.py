"""What a sampler is given, and what it gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from attrs import field, frozen

from ampc._support.arrays import Array
from ampc.diagnostics.check import Check
from ampc.diagnostics.history import History
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.progress import Progress
from ampc.priors.reduction import Reduction
from ampc.problem import Problem
from ampc.refinement.base import RefinementPolicy
from ampc.samplers.mcmc.proposals.base import Proposal
from ampc.surrogates.base import Surrogate


def whole_batches(count: int, batch: int) -> int:
    """The least count from this one up that leaves no worker idle."""
    return -(-count // batch) * batch


@frozen(eq=False, kw_only=True)
class Options:
    """The user's choices that shape the draws. None leaves a choice to the sampler."""

    start: Array  # rows in standard coordinates, perhaps none
    draws: int | None = None
    chains: int | None = None
    batch: int = 1
    asynchronous: bool = False
    exact: bool = False
    search: str = "standard"
    surrogate: Surrogate | None = None
    proposal: Proposal | None = None
    refinement: RefinementPolicy | None = None


@frozen(eq=False, kw_only=True)
class Job:
    """A problem and the means to work on it.

    Attributes:
        low_fidelity: For each cheaper model, the coarsest first.
        scenario: Gives the evaluator of a scenario's model, with what is then left of `max_runs`.
    """

    problem: Problem
    options: Options
    evaluator: Evaluator
    low_fidelity: tuple[Evaluator, ...] = ()
    scenario: Callable[[str], Evaluator] = dict[str, Evaluator]().__getitem__
    max_runs: int | None = None
    progress: Progress
    rng: np.random.Generator


@frozen(eq=False, kw_only=True)
class Outcome:
    """A sampler's draws, and what the verdict needs to know of them."""

    points: Array  # (chain, draw, parameter), in standard coordinates
    levels: Array  # (chain, draw, unknown noise level)
    predict: Callable[[Array], Array]  # flat outputs in the user's units, for rows of `points`
    check: Check | None  # None where the chains ran on the true model
    history: History = field(factory=History)
    faults: tuple[str, ...] = ()  # sentences that prevent `converged`, each with its remedy
    cautions: tuple[str, ...] = ()  # sentences that are raised as warnings, converged or not
    notes: tuple[str, ...] = ()  # sentences for the summary alone
    reduction: Reduction | None = None  # with a field, what makes whole points of the short `points`
    basis: str = ""  # what the verdict rests on, where that is not the usual check
    approximate: str = ""  # the verdict of a method that no run can confirm, whose draws are an ensemble
    out_of_runs: bool = False
    log_evidence: float = float("nan")
    log_evidence_error: float = float("nan")


class Sampler(ABC):
    """A way from a problem to draws. Its methods are private, as users pick a sampler but write none."""

    # If not, it makes no chains, and asks for a whole ensemble at once whatever `batch` is.
    _in_chains: ClassVar[bool] = True

    def _validate(self, problem: Problem, options: Options) -> None:  # noqa: B027
        """Refuse, before any run, what this sampler cannot do."""

    @abstractmethod
    def _run(self, job: Job) -> Outcome:
        """The best answer that the job's runs allow. `OutOfRuns` does not escape."""
