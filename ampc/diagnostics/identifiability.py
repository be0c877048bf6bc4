"""Which parameters, and which combinations of them, the data leave as the prior had them."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from ampc._support.arrays import Array
from ampc._support.words import counted, listed

# A direction is flat if it keeps this share of its prior variance. A curved ridge keeps less than all.
_KEPT_VARIANCE = 0.6
# Separate modes also spread widely, but their CDF is at least this far from a normal one.
_MODES_GAP = 0.15
# A parameter whose CDF is this near its prior's has learnt nothing that would show in a plot.
_PRIOR_GAP = 0.07
# A parameter takes part in a combination if this share of its axis is flat, and this share is not.
_PART = 0.05


def flat_directions(scores: Array, names: Sequence[str]) -> tuple[str, ...]:
    """Sentences on what the data do not inform, from rows of draws in the prior's normal scores."""
    centred = scores - scores.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(scores))
    wide = variances > _KEPT_VARIANCE
    flat = axes[:, wide][:, _normal_gaps(centred @ axes[:, wide] / np.sqrt(variances[wide])) < _MODES_GAP]
    shares = (flat**2).sum(axis=1)
    alone = shares > 1 - _PART
    uninformed = np.flatnonzero(alone & (_normal_gaps(scores) < _PRIOR_GAP))
    combined = np.flatnonzero(~alone & (shares > _PART))
    combinations = flat.shape[1] - int(alone.sum())

    notes = []
    if uninformed.size:
        which = listed([names[index] for index in uninformed.tolist()])
        notes.append(f"The data do not inform {which}: the posterior there is the prior.")
    if combinations > 0 and combined.size > 1:
        which = listed([names[index] for index in combined.tolist()])
        notes.append(
            f"The data do not separate {which}: only the prior constrains "
            f"{counted(combinations, 'combination')} of them."
        )
    return tuple(notes)


def _normal_gaps(columns: Array) -> Array:
    """The largest gap between each column's distribution function and the standard normal one."""
    ranks = (np.arange(len(columns)) + 0.5) / len(columns)
    return abs(special.ndtr(np.sort(columns, axis=0)) - ranks[:, None]).max(axis=0)
