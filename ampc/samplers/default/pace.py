"""The rule for when more rounds are in vain."""

import numpy as np
from attrs import Factory, define

# Progress is judged over so many rounds or more. So many in a row without a run end a stage too.
FEWEST_ROUNDS, IDLE = 8, 3
# Doubling the runs should cut the error to this share, unless it is within CLOSE times its limit.
PROGRESS, CLOSE = 0.7, 2


@define(eq=False)
class Pace:
    """Each round's runs, and the check's bound after it as a multiple of its limit."""

    runs: list[int] = Factory(list)
    excess: list[float] = Factory(list)

    @property
    def spent(self) -> int:
        return sum(self.runs)

    def enter(self, runs: int, excess: float) -> None:
        self.runs.append(runs)
        self.excess.append(float(np.nan_to_num(excess, nan=np.inf)))

    def has_stalled(self, fewest: float, most: float) -> bool:
        """Whether, after `fewest` runs, the error has stopped falling, or cannot pass within `most`."""
        if len(self.runs) >= IDLE and not any(self.runs[-IDLE:]):
            return True
        if len(self.runs) < FEWEST_ROUNDS or self.spent < fewest:
            return False
        excess, shares = np.array(self.excess), np.cumsum(self.runs) / self.spent
        # At best, an error falls with the square of the runs.
        if max(1, excess[-IDLE:].min()) > (most / self.spent) ** 2:
            return True
        earlier, lately = (
            np.median(excess[(shares > 0.25) & (shares <= 0.6)]),
            np.median(excess[shares > 0.7]),
        )
        return excess[-1] > CLOSE and not lately < PROGRESS * earlier
