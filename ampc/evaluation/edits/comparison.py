"""Whether repeats agree with the stored runs, on every output that matters."""

import math

import numpy as np
from attrs import Factory, frozen

from ampc._support.arrays import Array
from ampc.evaluation.edits.repeats import Repeater
from ampc.evaluation.edits.translation import JACOBIAN
from ampc.store.attempt import Attempt

# The norm of a gap in units of the noise, which bounds the posterior's shift in units of its sds.
SAME_FIT = 0.1
# Far from the posterior a gap may also be this share of the distance, as it then decides nothing.
SAME_FAR = 1e-3
# Outputs that no datum fits may differ by this share of their spread in the posterior. If the fitted ones
# are the same to the last bit, only rounding is allowed.
SAME_UNFITTED, ROUNDING = 0.02, 1e-9
# A stochastic model may differ from its stored run by this many times the gap between two fresh runs.
SCATTERS = 4.0
# With few outputs, one gap says little about the scatter. Repeats go on until it rests on this many numbers.
SCATTER_SAMPLE = 8

# The two parts of the flat output, under keys that no forecast has.
_FIT, _BLANK = "", "\t"

Pair = tuple[Attempt, Attempt]  # a stored run and its repeat


@frozen
class Verdict:
    """How the model differs, if it does; and else the forecasts that do, among which may be `JACOBIAN`."""

    difference: str = ""
    changed: frozenset[str] = Factory(frozenset)


class Comparison:
    """`typical` has stored runs from the posterior, the best first."""

    def __init__(self, repeater: Repeater, typical: list[Attempt]) -> None:
        self._repeater, self._typical = repeater, typical
        self._likelihood = repeater.problem.likelihood
        self._scatters: dict[bytes, list[Attempt]] = {}

    def verdict(self, pairs: list[Pair]) -> Verdict:
        if failed := [new.cause for _, new in pairs if new.cause]:
            return Verdict(f"this one fails where that one worked ({failed[0]})")
        if gap := self._gap(_FIT, pairs):
            if math.isinf(gap):
                return Verdict("a repeated run differs in which of its outputs are possible under the noise")
            return Verdict(f"a repeated run differs by {gap * SAME_FIT:.3g} times the noise")
        if self._gap(_BLANK, pairs):
            return Verdict("a repeated run differs in rows whose data are blank")
        keys = dict.fromkeys([*(key for old, _ in pairs for key in old.extras), JACOBIAN])
        return Verdict("", frozenset(key for key in keys if self._gap(key, pairs)))

    def _gap(self, part: str, pairs: list[Pair]) -> float:
        """The largest gap in units of what is allowed, or 0 if it is within that or the model's scatter."""
        pairs = [pair for pair in pairs if all(self._values(part, each) is not None for each in pair)]
        if not pairs:
            return 0.0
        gaps = [self._gaps(part, *pair) for pair in pairs]
        sizes = [float(np.linalg.norm(each) if part == _FIT else abs(each).max(initial=0)) for each in gaps]
        worst = int(np.argmax(sizes))
        if sizes[worst] <= 1 or (math.isfinite(sizes[worst]) and self._is_scatter(part, *pairs[worst])):
            return 0.0
        return sizes[worst]

    def _is_scatter(self, part: str, old: Attempt, new: Attempt) -> bool:
        if self._is_exact(old, new):
            return False
        gaps, others = self._gaps(part, old, new), self._scatters.setdefault(new.parameters.tobytes(), [])
        for turn in range(math.ceil(SCATTER_SAMPLE / gaps.size)):
            if turn == len(others):
                (other,) = self._repeater.once([new.parameters])
                others.append(new if other is None or other.cause else other)
            if self._values(part, others[turn]) is None:
                return False
            scatter = np.linalg.norm(self._gaps(part, old, others[turn]) - gaps)
            if not 0 < scatter < math.inf:
                return False
            if np.linalg.norm(gaps) <= SCATTERS * scatter:
                return True
        return False

    def _gaps(self, part: str, old: Attempt, new: Attempt) -> Array:
        before, now = self._values(part, old), self._values(part, new)
        assert before is not None and now is not None
        if before.shape != now.shape:
            return np.array([np.inf])
        with np.errstate(all="ignore"):
            gaps = (now - before) / self._allowed(part, before, self._is_exact(old, new))
        same = (now == before) | (np.isnan(now) & np.isnan(before))
        if part == _FIT:  # The noise rules out both outputs.
            same |= ~np.isfinite(now) & ~np.isfinite(before)
        return np.where(same, 0.0, np.nan_to_num(gaps, nan=np.inf, posinf=np.inf, neginf=np.inf)).ravel()

    def _allowed(self, part: str, values: Array, exact: bool) -> Array:
        if part == _FIT:
            best = self._values(_FIT, self._typical[0])
            assert best is not None
            noise = self._likelihood.scales(np.where(np.isfinite(best), best, 0.0))
            return SAME_FIT * noise + SAME_FAR * abs(values - np.where(np.isfinite(best), best, values))
        if part == JACOBIAN:
            return SAME_FAR * abs(np.nan_to_num(values)).max(axis=0) + np.finfo(float).tiny
        rounding = ROUNDING * abs(values) + np.finfo(float).tiny
        usual = [self._values(part, each) for each in self._typical[:100]]
        alike = [each for each in usual if each is not None and each.shape == values.shape]
        if exact or not alike:
            return rounding
        spread, distance = np.nan_to_num([np.std(alike, axis=0), abs(values - alike[0])], posinf=0)
        return rounding + SAME_UNFITTED * spread + SAME_FAR * distance

    def _is_exact(self, old: Attempt, new: Attempt) -> bool:
        assert old.output is not None and new.output is not None
        seen = self._likelihood.observed
        return bool(seen.any()) and np.array_equal(old.output[seen], new.output[seen])

    def _values(self, part: str, run: Attempt) -> Array | None:
        if part not in (_FIT, _BLANK):
            return run.jacobian if part == JACOBIAN else run.extras.get(part)
        if run.output is None or not run.output.size:
            return None
        if part == _BLANK:
            return run.output[~self._likelihood.observed]
        with np.errstate(all="ignore"):
            return self._likelihood.residuals(run.output[None])[0]
