"""Stored runs of one model, and the repeats that tell whether it is the present one."""

import numpy as np
from attrs import Factory, define, evolve

from ampc._support.arrays import Indices
from ampc.evaluation.edits import matching
from ampc.evaluation.edits.comparison import Comparison, Pair, Verdict
from ampc.evaluation.edits.repeats import Repeater
from ampc.evaluation.edits.spread import in_posterior, spread
from ampc.evaluation.edits.translation import Translator
from ampc.store.attempt import Attempt
from ampc.store.lookup import entries_of, numbers_of, places
from ampc.store.rows import Row

# Repeats where no change is known. Little of a Python model can be seen, so it gets a run at each end of
# the posterior and of the prior.
ROUTINE_FOR_PROGRAM, ROUTINE = 1, 4
# Outputs are recognised by value on no fewer repeats than the first, and given up after the second.
FEWEST_TO_MATCH, MOST_TO_MATCH = 3, 12


@define(eq=False)
class Group:
    """The standings of `rows` hold guesses until repeats have confirmed them.

    Attributes:
        obstacles: By row number, why a run is no point of the present prior, or "".
        attempts: The others in the present problem's terms, unless they lack an output.
        pairs: The latest comparison's runs, each with its repeat.
    """

    rows: list[Row]
    translator: Translator
    repeater: Repeater
    obstacles: dict[int, str] = Factory(dict)
    attempts: dict[int, Attempt] = Factory(dict)
    pairs: list[Pair] = Factory(list)

    def __attrs_post_init__(self) -> None:
        numbers = [row.id for row in self.rows]
        self.obstacles = dict(zip(numbers, self.translator.obstacles(self.rows), strict=True))
        self._translate()

    def _translate(self) -> None:
        found = {row.id: self.translator.attempt(row) for row in self.placed}
        self.attempts = {number: each for number, each in found.items() if each is not None}

    @property
    def placed(self) -> list[Row]:
        return [row for row in self.rows if not (self.obstacles[row.id] or row.is_repeat)]

    @property
    def worked(self) -> list[Attempt]:
        return [each for each in self.attempts.values() if not each.cause]

    def compare(self, count: int) -> Verdict:
        """By so many repeats, or as many as can be had."""
        verdict, self.pairs = compare(self.worked, self.repeater, count)
        return verdict

    def recognise(self) -> tuple[int, bool]:
        """Find the present outputs among the stored ones by their values, and if all are there, rename them.

        Returns:
            How many were found, and whether any was at another place than its name says.
        """
        successes = [row for row in self.placed if row.attempt.output is not None]
        kinds = {(row.setup, *map(np.size, row.attempt.extras.values())): row for row in successes}
        names = {kind: entries_of(row.attempt, row.setup) for kind, row in kinds.items()}
        entries = max(names.values(), key=len)
        alike = {kind for kind, each in names.items() if each == entries}
        pool = [row for row in successes if (row.setup, *map(np.size, row.attempt.extras.values())) in alike]
        columns = self._columns(pool)
        present = self.translator.present
        found = columns >= 0
        if found.all():
            self._rename(matching.renaming(entries, columns, present))
        return int(found.sum()), bool((columns != places(present.flat_entries, entries))[found].any())

    def _columns(self, pool: list[Row]) -> Indices:
        stored = np.array([numbers_of(row.attempt, row.setup) for row in pool])
        points = [self.translator.parameters(row) for row in pool]
        runs = [Attempt(point, output, "", 0.0) for point, output in zip(points, stored, strict=True)]
        done = [index for index, point in enumerate(points) if self.repeater.has(point)]
        # With no fit to go by, the later runs stand for the posterior.
        queue = spread(runs, np.arange(len(runs) // 2, len(runs)), FEWEST_TO_MATCH, done)
        chosen = done or queue[:1]
        while True:
            repeats = [each and each.output for each in self.repeater.of([points[each] for each in chosen])]
            if any(each is None for each in repeats):
                return np.full(self.translator.present.size, matching.MISSING)
            columns, undecided = matching.match(stored, chosen, np.array(repeats))
            more = [each for each in (*undecided, *queue) if each not in chosen]
            if (columns == matching.MISSING).any() or not more or len(chosen) >= MOST_TO_MATCH:
                return columns
            chosen = [*chosen, more[0]]

    def _rename(self, names: dict[str, str]) -> None:
        examples = {row.setup: row.attempt for row in self.rows if row.attempt.output is not None}
        setups = {setup: matching.renamed(setup, example, names) for setup, example in examples.items()}
        self.rows = [evolve(row, setup=setups.get(row.setup, row.setup)) for row in self.rows]
        self._translate()


def compare(
    worked: list[Attempt], repeater: Repeater, count: int, also: tuple[int, ...] = ()
) -> tuple[Verdict, list[Pair]]:
    """Repeat so many of these successful runs, and those at the places `also`."""
    posterior = in_posterior(repeater.problem, worked)
    done = [index for index, each in enumerate(worked) if repeater.has(each.parameters)]
    chosen = [worked[index] for index in dict.fromkeys([*spread(worked, posterior, count, done), *also])]
    comparison = Comparison(repeater, [worked[index] for index in posterior])
    # Most changes show at once, so the first of many goes alone. A person is better asked only once.
    alone = len(chosen) > ROUTINE and not repeater.runner.by_hand
    for some in [chosen[:1]] * alone + [chosen]:
        repeats = repeater.of(
            [each.parameters for each in some], any(each.jacobian is not None for each in chosen)
        )
        pairs = [(old, new) for old, new in zip(some, repeats, strict=True) if new is not None]
        if (verdict := comparison.verdict(pairs)).difference:
            break
    return verdict, pairs
