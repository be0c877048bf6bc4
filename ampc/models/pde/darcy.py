"""The paper's Example 2: steady flow through ground of unknown permeability."""

from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats
from ampc._support.validators import require_whole, whole
from ampc.models.base import ForwardModel
from ampc.models.pde import elements
from ampc.models.pde.sensors import place_sensors

CENTRES = np.array([0.25, 0.5, 0.75])  # the paper gives none
BUMP_WIDTH = 0.15  # the paper's
MOST_CELLS = 500  # the banded matrix then takes 1 GB
FIELD_STEP = 1e-6  # of central differences of the field's function, as a share of a parameter's size


def radial_field(weights: Array, x: Array, y: Array) -> Array:
    """Nine Gaussian bumps, centred on {¼, ½, ¾}² with y fastest."""
    if weights.shape != (9,):
        raise ValueError(f"Darcy's own field takes nine weights, not {weights.size}: pass field= for another")
    along_x = np.exp((x - CENTRES) ** 2 / (-2 * BUMP_WIDTH**2))
    along_y = np.exp((y - CENTRES[:, None]) ** 2 / (-2 * BUMP_WIDTH**2))
    return along_x @ weights.reshape(3, 3) @ along_y


def sine_source(x: Array, y: Array) -> Array:
    return 100 * np.sin(np.pi * x) * np.sin(np.pi * y)


def _as_sensors(sensors: int | ArrayLike) -> Array:
    return place_sensors(sensors, on_edges=False)


@attrs.frozen(eq=False)
class Darcy(ForwardModel):
    """The paper's Example 2, by bilinear finite elements.

    Solves −∇·(κ∇u) = f on the unit square, with u = 0 on its edge, and returns u at the sensors. By
    default the parameters are the nine weights κᵢ of the paper's radial field.

    `field` and `source` get `x` as a column and `y` as a row, so that a formula in both gives a grid.

    Args:
        cells: Cells along each side.
        field: The permeability κ, as a function `field(parameters, x, y)`. It must be positive. With
            None, the parameters are κ in each cell, as `RandomField(model.points, log=True)` gives them.
        source: The source f, as a number or a function `source(x, y)`.
        sensors: A count n, for an n × n grid at multiples of 1/(n + 1) with y fastest, or rows of (x, y).
    """

    cells: int = attrs.field(default=20, validator=whole(2, MOST_CELLS))
    field: Callable[[Array, Array, Array], ArrayLike] | None = radial_field
    source: float | Callable[[Array, Array], ArrayLike] = sine_source
    sensors: Array = attrs.field(default=9, converter=_as_sensors)
    _points: Array = attrs.field(init=False, repr=False)
    _load: Array = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not (self.field is None or callable(self.field)):
            raise TypeError(f"field must be a function field(parameters, x, y) or None, not {self.field!r}")
        points = read_only(elements.gauss_points(self.cells))
        source = self.source(points[:, None], points[None]) if callable(self.source) else self.source
        source = _fill_grid("source", as_floats(source, "source"), len(points))
        if not np.isfinite(source).all():
            raise ValueError(f"source must be finite on the whole square, and {self.source!r} is not")
        object.__setattr__(self, "_points", points)
        object.__setattr__(self, "_load", elements.load_vector(source))

    @property
    def points(self) -> Array:
        """The cells' centres, as rows of (x, y) with y fastest."""
        return (np.indices((self.cells, self.cells)).reshape(2, -1).T + 0.5) / self.cells

    def solve(self, parameters: ArrayLike) -> Array:
        solution = elements.solve_banded(elements.assemble(self._kappa(parameters)), self._load)
        return elements.interpolate(solution, self.cells, self.sensors)

    def jacobian(self, parameters: ArrayLike) -> Array:
        """The derivatives of the outputs, shaped (sensor, parameter), by one adjoint solve for each sensor.

        A `field` function is differentiated by differences, which need no solve.
        """
        values = np.asarray(parameters, dtype=float)
        rows = elements.sensitivities(self._kappa(values), self._load, self.sensors)
        if self.field is None:
            return np.array([row.reshape(self.cells, 2, -1, 2).sum(axis=(1, 3)).ravel() for row in rows])
        slopes = np.array([self._field_slope(values, index).ravel() for index in range(len(values))])
        return np.array([slopes @ row.ravel() for row in rows])

    def permeability(self, parameters: ArrayLike, pixels: int = 50) -> Array:
        """κ at the centres of a square grid of pixels, for plots.

        Args:
            parameters: One set of parameters, or many along leading axes.
            pixels: Pixels along each side.

        Returns:
            An array indexed (..., x, y), which `imshow(kappa.T, origin="lower")` shows upright.
        """
        require_whole("pixels", pixels, 1)
        values = np.atleast_1d(as_floats(parameters, "parameters"))
        centres = (np.arange(pixels) + 0.5) / pixels
        fields = np.empty((*values.shape[:-1], pixels, pixels))
        for index in np.ndindex(values.shape[:-1]):
            fields[index] = self._field_on(centres, values[index])
        return fields

    def _kappa(self, parameters: ArrayLike) -> Array:
        kappa = self._field_on(self._points, np.asarray(parameters, dtype=float))
        if not 0 < kappa.min() <= kappa.max() < np.inf:
            raise ValueError(
                f"the permeability must be positive and finite, but runs from {kappa.min():.3g} to "
                f"{kappa.max():.3g} at the parameters {parameters!s}: use a prior that keeps it positive"
            )
        return kappa

    def _field_slope(self, parameters: Array, index: int) -> Array:
        if self.field is radial_field:  # It is linear.
            return self._field_on(self._points, np.eye(len(parameters))[index])
        step = np.zeros(len(parameters))
        step[index] = FIELD_STEP * max(abs(parameters[index]), min(abs(parameters).max(), 1e-3) or 1)
        ahead, behind = (self._field_on(self._points, parameters + sign * step) for sign in (1, -1))
        if (ahead == behind).all():  # as where it moves the edge of a zone
            raise ValueError(f"the field does not vary smoothly with parameter {index}")
        return (ahead - behind) / (2 * step[index])

    def _field_on(self, line: Array, parameters: Array) -> Array:
        if self.field is not None:
            return _fill_grid("field", self.field(parameters, line[:, None], line[None]), len(line))
        if parameters.shape != (self.cells**2,):
            raise ValueError(
                f"with field=None, Darcy takes a value for each of its {self.cells**2} cells, not "
                f"{parameters.size}: give the prior RandomField(model.points, log=True)"
            )
        holders = (line * self.cells).astype(int)
        return parameters.reshape(self.cells, -1)[np.ix_(holders, holders)]


def _fill_grid(name: str, values: ArrayLike, side: int) -> Array:
    values = np.asarray(values)
    if values.shape not in {(), (1, 1), (side, 1), (1, side), (side, side)}:
        raise ValueError(
            f"{name} gave the shape {values.shape} for x of shape ({side}, 1) and y of shape (1, {side}): "
            "it must give a number, or one value for each pair of x and y"
        )
    grid = np.empty((side, side))
    grid[:] = values
    return grid
