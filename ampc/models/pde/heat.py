"""The paper's Example 1: time-fractional diffusion from a source at an unknown place."""

import math
from numbers import Real

import numpy as np
from attrs import field, frozen
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from ampc._support.arrays import Array, read_only
from ampc._support.inputs import as_floats
from ampc._support.jit import kernel
from ampc._support.validators import positive, whole
from ampc.models.base import ForwardModel
from ampc.models.pde.sensors import place_sensors

SOURCE_WIDTH = 0.1  # the paper's
SOURCE_NODES = 32  # Gauss points that a bump this narrow needs, beyond those for the polynomials
HIGHEST_DEGREE = 100  # the source is resolved to rounding error well before this
MOST_STEPS = 100_000  # each step sums over all earlier ones, so more would take minutes


def _as_sensors(sensors: int | ArrayLike) -> Array:
    return place_sensors(sensors, on_edges=True)


def _as_times(times: ArrayLike) -> Array:
    array = read_only(np.atleast_1d(as_floats(times, "times")))
    if array.ndim != 1 or not array.size or not np.all(np.isfinite(array) & (array >= 0)):
        raise ValueError(f"times must be one or more finite numbers, none below 0, not {times!r}")
    return array


@frozen(eq=False)
class FractionalHeat(ForwardModel):
    """The paper's Example 1, by the L1 formula in time and Legendre polynomials in space.

    Solves D_t^α u − ∇²u = e^(−t) g on the insulated unit square, from u = 0. The source g is a
    Gaussian bump of width 0.1 and unit mass. The parameters are its centre (x, y), or (x, y, α) when
    `alpha` is None. The outputs are flat: u at every sensor, for one time after another.

    Args:
        sensors: A count n, for an n × n grid from edge to edge with y fastest, or rows of (x, y).
        times: When u is read. Between two steps it is interpolated linearly.
        alpha: The order α of the Caputo derivative, from 0 to 1, or None to infer it.
        degree: The polynomial degree P in each direction.
        time_step: The step Δt.
    """

    sensors: Array = field(default=3, converter=_as_sensors)
    times: Array = field(default=(0.25, 0.75), converter=_as_times)
    alpha: float | None = 0.8
    degree: int = field(default=6, validator=whole(1, HIGHEST_DEGREE))
    time_step: float = field(default=0.01, validator=positive())
    _modes: "_Modes" = field(init=False, repr=False)
    _fixed_response: Array | None = field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if (last := self.times.max()) > MOST_STEPS * self.time_step:
            raise ValueError(
                f"time_step={self.time_step} needs over {MOST_STEPS:,} steps to reach t = {last}: "
                f"use {last / MOST_STEPS:.3g} or more"
            )
        object.__setattr__(self, "_modes", _Modes.of(self.degree, self.sensors))
        object.__setattr__(self, "_fixed_response", None if self.alpha is None else self._respond(self.alpha))

    def solve(self, parameters: ArrayLike) -> Array:
        values, modes, response = np.asarray(parameters, dtype=float), self._modes, self._fixed_response
        if values.shape != ((3,) if response is None else (2,)):
            wanted = "(x, y, alpha)" if response is None else "(x, y), or (x, y, alpha) with alpha=None"
            raise ValueError(f"FractionalHeat takes the parameters {wanted}, not {parameters!r}")
        if response is None:
            response = self._respond(values.item(2))
        return _observe(
            values.item(0), values.item(1), modes.nodes, modes.weights, modes.at_sensors, response
        )

    def _respond(self, alpha: float) -> Array:
        if not (isinstance(alpha, Real) and 0 <= alpha <= 1):
            raise ValueError(f"alpha must be a number from 0 to 1, not {alpha!r}")
        return _respond(float(alpha), self._modes.rates, self.times, float(self.time_step))


@frozen(eq=False)
class _Modes:
    """The polynomials on [0, 1] that diagonalise −d²/dx². Their products decouple the equation."""

    rates: Array  # (mode,) eigenvalues
    nodes: Array  # (node,) Gauss points
    weights: Array  # (mode, node) projects values at the nodes onto the modes
    at_sensors: Array  # (direction, mode, sensor)

    @classmethod
    def of(cls, degree: int, sensors: Array) -> "_Modes":
        nodes, weights = legendre.leggauss(SOURCE_NODES + degree)
        orthonormal = np.diag(np.sqrt(2 * np.arange(degree + 1) + 1))
        slopes = legendre.legval(nodes, legendre.legder(orthonormal, scl=2))
        # Insulated edges are the weak form's natural condition, so the basis needs no constraint.
        rates, rotation = np.linalg.eigh(slopes * (weights / 2) @ slopes.T)
        modes = orthonormal @ rotation
        return cls(
            rates=read_only(rates.clip(0)),
            nodes=read_only((nodes + 1) / 2),
            weights=read_only(legendre.legval(nodes, modes) * (weights / 2)),
            at_sensors=read_only([legendre.legval(2 * along - 1, modes) for along in sensors.T]),
        )


@kernel
def _respond(alpha: float, rates: Array, times: Array, time_step: float) -> Array:
    """Solve D^α v + (λᵢ + λⱼ) v = e^(−t) for each pair of modes. The result is (time, i, j)."""
    steps = 1
    for time in times:
        steps = max(steps, math.ceil(time / time_step))
    # The L1 weights are bₖ = (k + 1)^(1−α) − k^(1−α), and the state k steps back counts bₖ₋₁ − bₖ.
    # They are stored oldest first, so that the sum over the past runs forward through both arrays.
    memory, forcing = np.empty(steps), np.empty(steps)
    scale = math.gamma(2 - alpha) * time_step**alpha
    power, weight = 1.0, 1.0
    for k in range(1, steps + 1):
        next_power = (k + 1.0) ** (1 - alpha)
        memory[steps - k] = weight - (next_power - power)
        power, weight = next_power, next_power - power
        forcing[k - 1] = scale * math.exp(-k * time_step)

    response = np.empty((len(times), len(rates), len(rates)))
    state = np.zeros(steps + 1)
    for i in range(len(rates)):
        for j in range(i + 1):
            damping = 1 / (1 + scale * (rates[i] + rates[j]))
            for step in range(1, steps + 1):
                total = forcing[step - 1]
                for past in range(step):
                    total += memory[np.uintp(steps - step + past)] * state[past]
                state[step] = damping * total
            for index, time in enumerate(times):
                before = min(int(time / time_step), steps - 1)
                share = time / time_step - before
                value = (1 - share) * state[before] + share * state[before + 1]
                response[index, i, j] = response[index, j, i] = value
    return response


@kernel
def _observe(x: float, y: float, nodes: Array, weights: Array, at_sensors: Array, response: Array) -> Array:
    """Project the source at (x, y) onto the modes, and sum their responses at the sensors."""
    _, modes, sensors = at_sensors.shape
    source = np.zeros((2, modes))
    for direction, centre in enumerate((x, y)):
        for node in range(len(nodes)):
            offset = (nodes[node] - centre) / SOURCE_WIDTH
            bump = math.exp(-0.5 * offset * offset)
            for mode in range(modes):
                source[direction, mode] += weights[mode, node] * bump

    outputs, area = np.zeros((len(response), sensors)), 2 * math.pi * SOURCE_WIDTH * SOURCE_WIDTH
    for time in range(len(response)):
        for i in range(modes):
            for j in range(modes):
                amplitude = source[0, i] * source[1, j] * response[time, i, j] / area
                for sensor in range(sensors):
                    outputs[time, sensor] += amplitude * at_sensors[0, i, sensor] * at_sensors[1, j, sensor]
    return outputs.reshape(-1)
