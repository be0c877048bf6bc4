"""Pictures of a result, with matplotlib. None runs the model.

Each function draws on the axes that you pass, or on a new figure, and returns the axes.
"""

from ampc.plotting._corner import corner
from ampc.plotting._field import field
from ampc.plotting._fit import fit
from ampc.plotting._forecast import forecast
from ampc.plotting._progress import convergence, traces
from ampc.plotting._search import search

__all__ = ["convergence", "corner", "field", "fit", "forecast", "search", "traces"]
