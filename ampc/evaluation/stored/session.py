"""One call's dealings with its store: finding the job, resuming or starting it, and saying how it ended."""

import contextlib
import glob
import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from attrs import Factory, define

from ampc.evaluation.edits.repeats import Repeater
from ampc.evaluation.evaluator import Evaluator
from ampc.evaluation.progress import Progress
from ampc.evaluation.runners.base import Runner
from ampc.evaluation.stored.journal import Diverged, Journal
from ampc.evaluation.stored.keeper import Keeper
from ampc.models.base import ForwardModel
from ampc.problem import Problem
from ampc.store.attempt import Attempt
from ampc.store.database import StoreError
from ampc.store.lock import exclusive
from ampc.store.setup import digest
from ampc.store.store import JobStore, Store

# Another call may hold a lock for an instant, to see whether it is a leftover.
LOCK_PATIENCE = 0.1


@define(eq=False, kw_only=True)
class Session:
    """A job is found by its identity and seed. One that cannot be replayed is succeeded by a new one.

    Attributes:
        cheap_runners: For each low-fidelity model.
        runner_of: Makes the runner of a scenario's model, given that and its name in messages.
        seeded: If not, the seed of a stored job replaces this one.
    """

    problem: Problem
    runner: Runner
    cheap_runners: tuple[Runner, ...] = ()
    runner_of: Callable[[ForwardModel, str], Runner] | None = None
    store: Store | None
    identity: str
    seed: int
    seeded: bool
    max_runs: int | None
    timeout: float | None
    progress: Progress
    _keepers: dict[str, Keeper] = Factory(dict)  # the true model's under "", and then each scenario's
    _evaluators: dict[str, Evaluator] = Factory(dict)
    _lock: contextlib.ExitStack = Factory(contextlib.ExitStack)

    def open(self) -> None:
        """Resume the stored job, or start one."""
        self.progress.watch(self.runner.tracker)
        for runner in self.cheap_runners:
            runner.tracker = self.runner.tracker
        keeper = self._keeper("", self.problem, self.runner, self.max_runs or math.inf)
        if self.store is not None:
            keeper.prepare(self.store.path)
            self._hold(self.store.path)
            keeper.open(self.store.path)
            self.seed = keeper.seed

    def evaluators(self) -> tuple[Evaluator, tuple[Evaluator, ...]]:
        """For the true model, and for each low-fidelity one."""
        keeper = self._keepers[""]
        true = Evaluator(
            self.problem, self.runner, keeper.journal, max_runs=self.max_runs, progress=self.progress
        )
        self._evaluators = {"": true}
        cheap = [
            Evaluator(self.problem, each.runner, each.journal, low_fidelity=True) for each in keeper.cheap
        ]
        return true, tuple(cheap)

    def scenario(self, name: str) -> Evaluator:
        """A scenario's runs are kept as a job of their own, and get what the others leave of `max_runs`."""
        if name not in self._keepers:
            assert self.runner_of is not None
            problem = self.problem._scenario(name)
            runner = self.runner_of(problem.model, f"scenarios[{name!r}]")
            runner.tracker = self.runner.tracker
            allowance = list(self._keepers.values())[-1].journal.allowance
            keeper = self._keeper(name, problem, runner, allowance)
            if self.store is not None:
                keeper.open(self.store.path)
        if name not in self._evaluators:
            keeper, spent = self._keepers[name], sum(each.spent for each in self._evaluators.values())
            left = self.max_runs and max(self.max_runs - spent, 0)
            self._evaluators[name] = Evaluator(
                keeper.problem, keeper.runner, keeper.journal, max_runs=left, progress=self.progress
            )
        return self._evaluators[name]

    def start_anew(self, error: Diverged) -> str:
        """Give up the replay from where it failed. Returns a warning, unless an edit explains that."""
        keeper = next((each for each in self._keepers.values() if each.journal is error.journal), None)
        return (keeper or self._keepers[""]).start_anew(error.step)

    def refuse_mixtures(self) -> None:
        """Raise `StoreError` if a model was edited while the job ran."""
        for keeper in self._keepers.values():
            keeper.refuse_a_mixture()

    def finish(self, word: str) -> None:
        """No more runs will be made."""
        self.runner.finish()
        self.progress.close(word)

    def close(self, state: str, message: str = "") -> None:
        """Record how the job ended. The runs are safe without this, so it never raises an error."""
        for keeper in self._keepers.values():
            keeper.close(state, "" if keeper.scenario else message)
        self._lock.close()

    @property
    def unsaved_seconds(self) -> float:
        """The model's time in the successful runs that no store holds."""
        return 0.0 if self.store else sum(each.seconds for each in self._attempts if not each.cause)

    def how_to_resume(self) -> str:
        """What to tell a user whose job was cut off. Without a store, its runs are first saved in one."""
        if self.store is not None:
            return f"The finished runs are in {str(self.store.path)!r}: the same call resumes the job."
        if self._attempts:
            with contextlib.suppress(StoreError, OSError):
                path = Path(tempfile.mkdtemp(prefix="ampc-")) / "runs.db"
                for keeper in self._keepers.values():
                    keeper.rescue(path)
                self.store = Store(path)
                return f"The finished runs were saved: to resume, add store={str(path)!r} to the same call."
        return "Pass store= to keep every run, so that the same call resumes."

    @property
    def _attempts(self) -> list[Attempt]:
        return [each for keeper in self._keepers.values() for each in keeper.journal.steps.values()]

    def _keeper(self, scenario: str, problem: Problem, runner: Runner, allowance: float) -> Keeper:
        follows = isinstance(self.store, JobStore)
        keeper = self._keepers[scenario] = Keeper(
            problem=problem,
            runner=runner,
            journal=Journal(allowance=allowance),
            cheap=[]
            if scenario
            else [Repeater(problem, each, Journal(), True) for each in self.cheap_runners],
            scenario=scenario,
            identity=self.identity,
            seed=self.seed,
            seeded=self.seeded or bool(scenario),
            timeout=self.timeout,
            progress=self.progress,
            follows_edits=follows or bool(scenario),
            say=partial(self._say, scenario),
        )
        return keeper

    def _say(self, scenario: str, sentence: str) -> None:
        if sentence in (notes := self._keepers[""].journal.notes):
            return
        sentence = f"In the scenario {scenario!r}: {sentence}" if scenario else sentence
        notes.append(sentence)
        if isinstance(self.store, JobStore):
            self.store.say(sentence)

    def _hold(self, path: Path) -> None:
        """Take this job's lock, and remove those that killed calls have left."""
        path = path.resolve()
        for other in path.parent.glob(f"{glob.escape(path.name)}-lock-{'[0-9a-f]' * 12}"):
            with exclusive(other):
                pass
        own = path.with_name(
            f"{path.name}-lock-{digest(self.identity, self.seed if self.seeded else None)[:12]}"
        )
        if not self._lock.enter_context(exclusive(own, LOCK_PATIENCE)):
            raise StoreError(
                f"this job is already running, with its runs in {str(path)!r}, so this call has made none. "
                "Wait for the other call, or stop it. `ampc status` shows how far it has got."
            )
