"""What has changed since the last job, and what that leaves of the stored runs, in words."""

from collections import Counter
from collections.abc import Iterable

from ampc._support.words import counted, listed, printable
from ampc.evaluation.edits.former import renames
from ampc.evaluation.edits.translation import JACOBIAN, OTHER_VALUES, OUTSIDE
from ampc.store.setup import Setup

ANOTHER_MODEL, LACKING, UNCONFIRMED = "another model", "lacking", "unconfirmed"
_REASONS = {
    ANOTHER_MODEL: "of the model as it was",
    OTHER_VALUES: "with other values of the fixed parameters",
    OUTSIDE: "outside the prior",
    LACKING: "without all of the outputs that the data now need",
    UNCONFIRMED: "that could not be compared with the model",
}
OTHER_ROWS = "a repeated run gives other rows"
MENDED = "The model now works where it once failed, so the stored failures are set aside."
UNCHECKED = (
    "The model was not compared with its stored runs, since max_runs or timeout left no room to repeat one."
)


def edited(last: Setup, present: Setup) -> list[str]:
    """A clause for each kind of change in what the model is made of."""
    old, new = last.sources or {}, present.sources or {}
    clauses = [
        _clause([each for each in new if old.get(each, new[each]) != new[each]], "changed"),
        _clause([each for each in new if each not in old], "been added"),
        _clause([each for each in old if each not in new], "been removed"),
    ]
    return [each for each in clauses if each]


def since(last: Setup, present: Setup) -> list[str]:
    """A sentence on the changes in the model and its parameters, if there are any."""
    renamed = renames(last, present)
    before, now = {*last.inputs, *renamed.values()} - {*renamed}, set(present.inputs)
    held, free = set(last.held), set(last.names)
    clauses = [
        *edited(last, present),
        _clause(_quoted(each for each in present.names if each in held), "been freed"),
        _clause(_quoted(each for each in present.held if each in free), "been fixed"),
        _clause(_quoted(each for each in present.inputs if each not in before), "been added"),
        _clause(_quoted(each for each in last.inputs if each not in now and each not in renamed), "gone"),
        *(f"{one!r} has become {other!r}" for one, other in list(renamed.items())[:3]),
        *(
            f"{name!r} has gone from {last.fixed[name]:.12g} to {value:.12g}"
            for name, value in present.fixed.items()
            if last.fixed.get(name, value) != value
        ),
    ]
    return [printable(f"Since the last job, {listed([*filter(None, clauses)])}.")] if any(clauses) else []


def mixture(clauses: list[str], difference: str | None) -> str:
    found = difference or "max_runs leaves no room to test that"
    return printable(
        f"while the job ran, {listed(clauses)}, so its runs may be those of two models: {found}. They are "
        "kept. Start the job again, and it goes on from whatever still holds."
    )


def agreed(count: int) -> str:
    return f"The stored runs agree with {counted(count, 'repeat')}, chosen at their extremes."


def withdrawn(keys: Iterable[str]) -> list[str]:
    names = ["the Jacobian" if key == JACOBIAN else f"the forecast {key!r}" for key in sorted(keys)]
    return [f"The stored values of {listed(names)} are set aside, as repeats give others."] if names else []


def guessed(stored: Setup, tried: Setup, present: Setup) -> str:
    """What had to be supposed of the stored runs' inputs, if they share any with the present ones."""
    own = {*stored.names, *stored.held, *stored.assumed}
    if own.isdisjoint(present.inputs):
        return ""
    # An older format kept no fixed values, and another one of those makes another model.
    new = [
        name for name in tried.assumed if name not in own and (stored.sources or name not in present.fixed)
    ]
    if new:
        return f"with {listed([f'{name!r} at {tried.assumed[name]:.6g}' for name in new])}"
    gone = sorted({*stored.names, *stored.held} - {*present.names, *present.held})
    return f"without {listed(_quoted(gone))}" if gone else ""


def differed(difference: str, guess: str) -> str:
    return f"The stored runs are not this model's{' ' + guess if guess else ''}: {difference}."


def kept(used: int, reasons: Counter[str]) -> str:
    total = used + reasons.total()
    if used == total:
        return f"The job goes on from {'all ' * (total > 1)}{counted(total, 'stored run')}."
    others = [f"{reasons[reason]:,} {words}" for reason, words in _REASONS.items() if reasons[reason]]
    start = f"goes on from {used:,}" if used else "can use none"
    return f"The job {start} of {counted(total, 'stored run')}. The store still has {listed(others)}."


def _quoted(names: Iterable[str]) -> list[str]:
    return [repr(name) for name in names]


def _clause(subjects: list[str], done: str) -> str:
    return f"{listed(subjects)} {'has' if len(subjects) == 1 else 'have'} {done}" if subjects else ""
