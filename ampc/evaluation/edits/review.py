"""The decision on each stored run: whether the present call may use it."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from attrs import Factory, define, evolve

from ampc._support.arrays import Array
from ampc.evaluation.edits import account
from ampc.evaluation.edits.comparison import Verdict
from ampc.evaluation.edits.describing import is_program
from ampc.evaluation.edits.former import with_guesses
from ampc.evaluation.edits.group import ROUTINE, ROUTINE_FOR_PROGRAM, Group, compare
from ampc.evaluation.edits.repeats import Repeater
from ampc.evaluation.edits.translation import JACOBIAN, Translator
from ampc.evaluation.stored.reuse import reusable
from ampc.store.lookup import numbers_of
from ampc.store.rows import ADDED, Row
from ampc.store.setup import Setup

# Repeats after a known change: at most so many, and one for every so many runs that they may save.
THOROUGH, RUNS_PER_REPEAT = 9, 3
# The same for runs that were added or are of an older format, of which no change is known or ruled out.
RUNS_PER_REPEAT_UNKNOWN = 8
# If the model is not the last one, it is compared with this many that were set aside, in case it went back.
EARLIER_MODELS = 1


@define(eq=False, kw_only=True)
class Review:
    """It only runs repeats. What it learns is for the session to write.

    Attributes:
        present: This call's setup. It joins a lineage of the store's, or starts one.
        new_outputs: Whether no earlier job has asked for just these outputs.
        trusted: The runs that may be used, by number, in the present problem's terms.
        standings: The new standing of each run that has one.
        reasons: Why the other runs are not used.
        refusal: How the model differs from one whose inputs are the same.
        unchecked: Whether some are used although no repeat could be made.
    """

    repeater: Repeater
    present: Setup
    rows: list[Row]
    new_outputs: bool
    translator: Translator
    trusted: dict[int, Row] = Factory(dict)
    standings: dict[int, Setup] = Factory(dict)
    reasons: Counter[str] = Factory(Counter)
    findings: list[str] = Factory(list)
    refusal: str = ""
    unchecked: bool = False

    def run(self) -> None:
        groups = self._lineages()
        for rows in (each for each in groups if not each[0].setup.set_aside):
            self._judge(rows)
        aside = [each for each in groups if each[0].setup.set_aside and _any_worked(each)]
        same = [each for each in aside if each[0].setup.version == self.present.version]
        for rows in [*same, *[each for each in aside if each not in same][:EARLIER_MODELS]]:
            if not _any_worked(self.trusted.values()):
                self._judge(rows)
        self._lineage()
        earlier = [row for row in self.rows if row.setup.set_aside and not row.is_repeat]
        self.reasons[account.ANOTHER_MODEL] += sum(row.id not in self.trusted for row in earlier)

    def look_again(self, parameters: Array, own: Sequence[Row] = ()) -> str | None:
        """How the model differs from the trusted runs and these, or None if no repeat could be made.

        The repeats are thorough, and take in the runs at those parameters.
        """
        worked = [row.attempt for row in (*self.trusted.values(), *own) if not row.attempt.cause]
        if not worked:
            return ""
        points = np.array([each.parameters for each in worked])
        near = [np.flatnonzero(np.isclose(points, row, rtol=1e-9, atol=0).all(axis=1)) for row in parameters]
        also = tuple(int(each[0]) for each in near if len(each))[:THOROUGH]
        repeater = Repeater(self.repeater.problem, self.repeater.runner, self.repeater.journal)
        verdict, pairs = compare(worked, repeater if own else self.repeater, THOROUGH, also)
        if own and verdict.changed and not verdict.difference:
            return "a repeated run gives other forecasts"
        return verdict.difference if pairs else None

    def part_with_earlier_runs(self, own: list[Row]) -> None:
        """Set aside the present lineage, but for these runs, which begin a new one."""
        self.present = evolve(self.present, lineage=uuid.uuid4().hex)
        aside = cache(lambda setup: _set_aside(setup, setup.lineage))
        self.standings = {row.id: aside(row.setup) for row in self.trusted.values()}
        self.standings |= {row.id: self.present for row in own}
        self.trusted = {}

    def _lineages(self) -> list[list[Row]]:
        """The latest first, and those with no success last."""
        groups = defaultdict(list)
        for row in self.rows:
            own, attempt = row.setup, row.attempt
            # A program's runs that cannot be read again may have to be recognised by value, on their own.
            apart = not attempt.cause and attempt.whole is None and own.readings != self.present.readings
            groups[own.lineage, own.set_aside, apart and own.sources is not None].append(row)
        return sorted(groups.values(), key=lambda rows: (not _any_worked(rows), -rows[-1].id))

    def _judge(self, rows: list[Row]) -> None:
        guess = cache(lambda setup: with_guesses(setup, self.present, self.repeater.problem))
        group = Group([evolve(row, setup=guess(row.setup)) for row in rows], self.translator, self.repeater)
        own = rows[0].setup
        if not _any_worked(rows):
            if own.lineage == ADDED or own.version == self.present.version:
                self._trust(group, Verdict(), thorough=False)
        elif difference := self._compare(group):
            self._set_aside(rows, group, difference)
        if not own.set_aside:
            left = [row for row in rows if not (row.is_repeat or row.id in self.trusted)]
            self.reasons.update(self._reason(group, row) for row in left)

    def _reason(self, group: Group, row: Row) -> str:
        if self.standings.get(row.id, row.setup).set_aside:
            return account.ANOTHER_MODEL
        return group.obstacles[row.id] or (
            account.UNCONFIRMED if row.id in group.attempts else account.LACKING
        )

    def _compare(self, group: Group, recognised: bool = False) -> str:
        """Trust the group's runs if repeats allow it, and else say how the model differs, if it does."""
        program, present = is_program(self.repeater.problem), self.present
        if not group.worked:
            return "" if recognised or not self._may_hold_outputs(group) else self._recognise(group, "")
        thorough = any(
            row.setup.version != present.version
            or row.setup.set_aside
            or row.setup.vouched not in ("", present.outputs)
            for row in group.placed
        )
        share = RUNS_PER_REPEAT if group.rows[0].setup.sources is not None else RUNS_PER_REPEAT_UNKNOWN
        many = int(np.clip(len(group.worked) // share, ROUTINE, THOROUGH))
        verdict = group.compare(count := many if thorough else ROUTINE_FOR_PROGRAM if program else ROUTINE)
        if verdict.changed and not (thorough or verdict.difference):
            thorough, verdict = True, group.compare(count := many)
        if verdict.difference:
            labelled = all(row.attempt.whole for row in group.placed if not row.attempt.cause)
            hopeless = recognised or labelled or not present.size or any(new.cause for _, new in group.pairs)
            return verdict.difference if hopeless else self._recognise(group, verdict.difference)
        if len(group.pairs) >= (min(count, len(group.worked)) / 2 if thorough else 1):
            return self._confirm(group, verdict, thorough)
        if not thorough or group.rows[0].setup.sources is None:
            self.unchecked = True
            self._use(group, group.placed, set())
        return ""

    def _may_hold_outputs(self, group: Group) -> bool:
        worked = [row for row in group.placed if not row.attempt.cause and row.attempt.whole is None]
        if not worked or not (self.new_outputs or not self.trusted):
            return False
        return max(numbers_of(row.attempt, row.setup).size for row in worked) >= self.present.size

    def _recognise(self, group: Group, difference: str) -> str:
        found, moved = group.recognise()
        if found == self.present.size:
            return self._compare(group, recognised=True)
        if difference:
            return account.OTHER_ROWS if moved else difference
        unknown = found or is_program(self.repeater.problem) or self.repeater.journal.allowance < 1
        return "" if unknown else "a repeated run gives none of the stored outputs"

    def _confirm(self, group: Group, verdict: Verdict, thorough: bool) -> str:
        keys = {key for _, new in group.pairs for key in new.extras}
        # All of a scenario's outputs are forecasts, so a run that lacks one is of no use.
        if not self.present.size and (verdict.changed or any(keys - {*old.extras} for old, _ in group.pairs)):
            return "a repeated run gives other forecasts"
        if thorough and group.rows[0].setup.sources is not None:
            self.findings.append(account.agreed(len(group.pairs)))
        self.findings += account.withdrawn(verdict.changed)
        self._trust(group, verdict, thorough)
        return ""

    def _trust(self, group: Group, verdict: Verdict, thorough: bool) -> None:
        present, own = self.present, group.rows[0].setup
        lineage = self._lineage(own.lineage if not thorough and own.lineage != ADDED else "")
        withdrawn = {present.series(key) for key in verdict.changed}
        vouched = "" if _wholly_agreed(group) else present.outputs

        @cache
        def confirmed(setup: Setup, tested: bool) -> Setup:
            return evolve(
                setup,
                lineage=lineage,
                set_aside=False,
                needed=present.needed if tested else setup.needed,
                withdrawn=sorted({*setup.withdrawn, *withdrawn}),
                vouched=vouched if thorough else setup.vouched,
                **{name: getattr(present, name) for name in ("version", "sources", "texts")},
            )

        @cache
        def behind(setup: Setup) -> Setup:
            return evolve(setup, version="") if setup.version == present.version else setup

        mended = self._mended(group, thorough)
        originals = {row.id: row.setup for row in self.rows}
        for row in group.rows:
            if row.id in mended:
                standing = _set_aside(originals[row.id], f"{lineage} mended")
            # Repeats say nothing of runs elsewhere, so after a change those await repeats of their own.
            elif row.id in group.attempts or row.is_repeat or not thorough:
                standing = confirmed(row.setup, bool(row.attempt.cause) and row.id in group.attempts)
            else:
                standing = behind(row.setup if row.setup.sources is not None else originals[row.id])
            if standing.packed != originals[row.id].packed:
                self.standings[row.id] = standing
        self._use(group, [row for row in group.placed if row.id not in mended], verdict.changed)

    def _use(self, group: Group, rows: list[Row], changed: Iterable[str]) -> None:
        keys, gone = dict.fromkeys(key for _, new in group.pairs for key in new.extras), set(changed)
        self.repeater.journal.extra_keys = tuple(dict.fromkeys([*self.repeater.journal.extra_keys, *keys]))
        for row in rows:
            if (attempt := group.attempts.get(row.id)) is not None:
                kept = keys.keys() - gone if group.pairs else attempt.extras
                extras = {key: each for key, each in attempt.extras.items() if key in kept}
                slopes = None if JACOBIAN in gone else attempt.jacobian
                attempt = evolve(attempt, extras=extras, jacobian=slopes)
                self.trusted[row.id] = evolve(
                    row, attempt=attempt, setup=self.standings.get(row.id, row.setup)
                )

    def _mended(self, group: Group, thorough: bool) -> set[int]:
        """The group's failures, if an edit may have cured them and a repeat shows that it has."""
        rows = [
            evolve(row, attempt=group.attempts[row.id]) for row in group.placed if row.id in group.attempts
        ]
        doubtful = [
            row
            for row in group.placed
            if row.attempt.cause
            and row.setup.needed
            and (thorough or row.setup.needed != self.present.needed)
        ]
        numbers = {row.id for row in doubtful}
        lasting = [each for each in reusable(rows) if each.id in numbers and not each.timed_out]
        # The first lies in the prior at large, and the last nearest to the posterior.
        if self.repeater.works_at([each.parameters for each in lasting[:1] + lasting[1:][-1:]]):
            self.findings.append(account.MENDED)
            return numbers
        return set()

    def _set_aside(self, rows: list[Row], group: Group, difference: str) -> None:
        if rows[0].setup.set_aside:
            return
        aside = cache(lambda setup: _set_aside(setup, setup.lineage))
        self.standings |= {row.id: aside(row.setup) for row in rows}
        guessed = account.guessed(rows[0].setup, group.rows[0].setup, self.present)
        self.findings.append(account.differed(difference, guessed))
        if not guessed and difference != account.OTHER_ROWS:
            self.refusal = self.refusal or difference

    def _lineage(self, offered: str = "") -> str:
        if not self.present.lineage:
            self.present = evolve(self.present, lineage=offered or uuid.uuid4().hex)
        return self.present.lineage


def _any_worked(rows: Iterable[Row]) -> bool:
    return any(not (row.attempt.cause or row.is_repeat) for row in rows)


def _set_aside(setup: Setup, lineage: str) -> Setup:
    return evolve(setup, lineage=lineage, set_aside=True)


def _wholly_agreed(group: Group) -> bool:
    """Whether the repeats spoke for all that the runs hold, and not only for what is asked of them now."""
    rows = {row.id: row for row in group.rows}
    for old, new in group.pairs:
        stored, own = rows[old.id].attempt, rows[old.id].setup
        compared = group.translator.present.size + sum(
            old.extras[key].size for key in {*old.extras} & {*new.extras}
        )
        if (stored.whole != new.whole) if stored.whole else numbers_of(stored, own).size > compared:
            return False
    return True
