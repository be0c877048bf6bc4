"""Ordinary differential equations for the benchmark problems. Each model takes rows of parameters."""

import numba
import numpy as np


def integrator(rate, end, outputs, steps):
    """Classical Runge–Kutta for two states: (parameters, initial states) -> (row, time, state)."""
    rate = numba.njit(rate, error_model="numpy")
    h = end / outputs / steps

    @numba.njit(error_model="numpy")
    def solve(parameters, initial):
        path = np.empty((len(parameters), outputs + 1, 2))
        for row in range(len(parameters)):
            p, x, y = parameters[row], initial[row, 0], initial[row, 1]
            for time in range(outputs + 1):
                path[row, time, 0], path[row, time, 1] = x, y
                for _ in range(steps):
                    k1 = rate(x, y, p)
                    k2 = rate(x + h / 2 * k1[0], y + h / 2 * k1[1], p)
                    k3 = rate(x + h / 2 * k2[0], y + h / 2 * k2[1], p)
                    k4 = rate(x + h * k3[0], y + h * k3[1], p)
                    x += h / 6 * (k1[0] + 2 * (k2[0] + k3[0]) + k4[0])
                    y += h / 6 * (k1[1] + 2 * (k2[1] + k3[1]) + k4[1])
        return path

    return lambda parameters, initial: solve(
        np.ascontiguousarray(parameters), np.array(np.broadcast_to(initial, (len(parameters), 2)), order="C")
    )


_predation = integrator(lambda x, y, p: (x * (p[0] - p[1] * y), y * (p[3] * x - p[2])), 20, 20, 20)
_infection = integrator(lambda s, i, p: (-p[0] * s * i, p[0] * s * i - p[1] * i), 30, 15, 8)
_neuron = integrator(lambda v, w, p: (p[2] * (v - v**3 / 3 + w), -(v - p[0] + p[1] * w) / p[2]), 20, 20, 25)


def _monod(substrate, biomass, p):
    growth = p[0] * max(substrate, 0.0) / (p[1] + abs(substrate)) * biomass
    return -growth / p[2], growth - p[4] * biomass


_culture = integrator(_monod, 18, 18, 6)


def predator_and_prey(z):
    return _predation(z, z[:, 4:])


def epidemic(z):
    """The number infected among 1,000, for rates of infection and recovery and a first share infected."""
    return 1000 * _infection(z, np.c_[1 - z[:, 2], z[:, 2]])[:, 1:, 1]


def substrate_left(z):
    """Of 10 units, each hour, for Monod's growth rate and constant, a yield, an inoculum and a death rate."""
    return _culture(z, np.c_[np.full(len(z), 10.0), z[:, 3]])[:, 1:, 0]


@numba.njit(error_model="numpy")
def reported_cases(z):
    """New cases among 100,000 people in each of 16 spans of three days, by Runge–Kutta on an SEIR model."""
    cases, h = np.empty((len(z), 16)), 0.25

    def rate(s, e, i, p):
        return -p[0] * s * i, p[0] * s * i - p[1] * e, p[1] * e - p[2] * i

    for row in range(len(z)):
        p = z[row]
        s, e, i = 1 - p[3], p[3], 0.0
        for span in range(16):
            before = s + e
            for _ in range(12):
                k1 = rate(s, e, i, p)
                k2 = rate(s + h / 2 * k1[0], e + h / 2 * k1[1], i + h / 2 * k1[2], p)
                k3 = rate(s + h / 2 * k2[0], e + h / 2 * k2[1], i + h / 2 * k2[2], p)
                k4 = rate(s + h * k3[0], e + h * k3[1], i + h * k3[2], p)
                s += h / 6 * (k1[0] + 2 * (k2[0] + k3[0]) + k4[0])
                e += h / 6 * (k1[1] + 2 * (k2[1] + k3[1]) + k4[1])
                i += h / 6 * (k1[2] + 2 * (k2[2] + k3[2]) + k4[2])
            cases[row, span] = 0.5 + 1e5 * p[4] * (before - s - e)  # with a few cases from elsewhere
    return cases


def fitzhugh_nagumo(z):
    return _neuron(z, [-1.0, 1.0])[:, 1:]


@numba.njit(error_model="numpy")
def robertson(z):
    """Robertson's stiff reactions, by backward Euler on a geometric grid of times from 1e-5 to 1e4."""
    path = np.empty((len(z), 9, 2))
    for row in range(len(z)):
        k1, k2, k3 = z[row, 0], z[row, 1], z[row, 2]
        a, b, time = 1.0, 0.0, 0.0
        for step in range(1, 73):
            h = 10 ** (step / 8 - 5) - time
            time += h
            old_a, old_b = a, b
            for _ in range(8):
                c = 1 - a - b
                f, g = (
                    a - old_a - h * (k3 * b * c - k1 * a),
                    b - old_b - h * (k1 * a - k3 * b * c - k2 * b * b),
                )
                fa, fb = 1 + h * (k1 + k3 * b), -h * k3 * (c - b)
                ga, gb = -h * (k1 + k3 * b), 1 + h * (k3 * (c - b) + 2 * k2 * b)
                determinant = fa * gb - fb * ga
                a, b = a - (gb * f - fb * g) / determinant, b - (fa * g - ga * f) / determinant
            if step % 8 == 0:
                path[row, step // 8 - 1, 0], path[row, step // 8 - 1, 1] = a, 3e4 * b
    return path
