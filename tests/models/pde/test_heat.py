import math
import pickle

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import integrate, special

from ampc.models import FractionalHeat

SENSORS = np.array([[0.0, 0.0], [0.3, 0.8], [1.0, 0.45]])
SOURCE = [0.25, 0.7]


def bump(x, centre):
    return np.exp(-50 * (x - centre) ** 2) / (0.1 * math.sqrt(2 * math.pi))


def cosine_series(response, time):
    """The exact solution, given each mode's response to exp(-t) as a function of its rate and the time."""
    waves = np.pi * np.arange(40)
    x, weights = legendre.leggauss(150)
    x = (x + 1) / 2
    along = [
        np.cos(np.outer(at, waves))
        * (np.cos(np.outer(waves, x)) @ (weights * bump(x, centre)))
        / (1 + (waves == 0))
        for at, centre in zip(SENSORS.T, SOURCE, strict=True)
    ]
    return np.einsum("si,ij,sj->s", along[0], response(np.add.outer(waves**2, waves**2), time), along[1])


def half_order(rate, time):
    """The inverse Laplace transform of 1 / ((s + 1)(√s + rate)), by partial fractions."""
    root = math.sqrt(time)
    forced = 2 / math.sqrt(math.pi) * special.dawsn(root) + rate * math.exp(-time)
    return (forced - rate * special.erfcx(rate * root)) / (1 + rate**2)


RESPONSES = {
    0.0: lambda rate, time: math.exp(-time) / (1 + rate),
    0.5: half_order,
    1.0: lambda rate, time: (math.exp(-time) - np.exp(-rate * time)) / (rate - 1),
}


def error(alpha, time=0.5, **options):
    model = FractionalHeat(SENSORS, time, alpha, **options)
    return abs(model(SOURCE) - cosine_series(RESPONSES[alpha], time)).max()


@pytest.mark.parametrize("alpha", [0.5, 1.0])
@pytest.mark.parametrize("time", [0.5, 0.4137])
def test_first_order_in_time_on_and_off_the_grid(alpha, time):
    errors = np.array([error(alpha, time, degree=32, time_step=step) for step in (0.004, 0.002, 0.001)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(1, abs=0.1)
    assert errors[-1] < 1e-3


def test_spectral_convergence_in_space():
    errors = [error(0.0, degree=degree) for degree in (6, 16, 32)]
    assert errors[1] < errors[0] / 30
    assert errors[2] < 1e-6


@pytest.mark.parametrize("alpha", [1e-9, 0.3, 0.8, 1 - 1e-9])
def test_total_heat_is_the_fractional_integral_of_the_source(alpha):
    x, weights = legendre.leggauss(4)
    sensors = [(a, b) for a in (x + 1) / 2 for b in (x + 1) / 2]
    total = (
        FractionalHeat(sensors, 0.6, None, time_step=0.001)([0.5, 0.5, alpha]) @ np.kron(weights, weights) / 4
    )
    assert total == pytest.approx(
        0.6**alpha * special.hyp1f1(1, 1 + alpha, -0.6) / math.gamma(1 + alpha), rel=2e-3
    )


def test_kernels_equal_the_scheme_stepped_with_full_matrices():
    alpha, step, basis = 0.65, 0.05, [legendre.Legendre.basis(n, [0, 1]) for n in range(4)]
    mass = np.diag(1 / (2 * np.arange(4) + 1))
    stiffness = np.array([[(p.deriv() * q.deriv()).integ(lbnd=0)(1) for p in basis] for q in basis])
    load = np.kron(
        *([integrate.quad(lambda x, p=p, c=c: p(x) * bump(x, c), 0, 1)[0] for p in basis] for c in SOURCE)
    )
    memory = np.kron(mass, mass) / (math.gamma(2 - alpha) * step**alpha)
    system = memory + np.kron(stiffness, mass) + np.kron(mass, stiffness)
    weights, states = np.diff(np.arange(12) ** (1 - alpha)), np.zeros((11, 16))
    for n in range(1, 11):
        past = states[n - 1] - weights[1:n] @ np.diff(states[:n], axis=0)[::-1]
        states[n] = np.linalg.solve(system, memory @ past + math.exp(-n * step) * load)
    at_sensors = np.array([[p(x) * q(y) for p in basis for q in basis] for x, y in SENSORS])
    expected = [states[10], (states[2] + states[3]) / 2, states[0]] @ at_sensors.T
    model = FractionalHeat(SENSORS, [0.5, 0.125, 0], alpha, 3, step)
    assert model(SOURCE) == pytest.approx(expected.ravel(), abs=1e-9)


def test_outputs_run_over_time_then_x_then_y():
    outputs = FractionalHeat()([0.1, 0.9]).reshape(2, 3, 3)
    assert outputs[0].argmax() == 2
    assert outputs[1, 2, 1] == pytest.approx(FractionalHeat([(1, 0.5)], 0.75)([0.1, 0.9])[0])


def test_inferred_alpha_equals_fixed_alpha_after_pickling():
    inferred, fixed = pickle.loads(pickle.dumps((FractionalHeat(alpha=None), FractionalHeat(alpha=0.3))))
    assert inferred([0.2, 0.6, 0.3]) == pytest.approx(fixed([0.2, 0.6]))


@pytest.mark.parametrize(
    "options",
    [
        {"alpha": 1.2},
        {"alpha": "0.5"},
        {"degree": 0},
        {"degree": 2.5},
        {"time_step": 0},
        {"time_step": 1e-12},
        {"times": []},
        {"times": [-1]},
        {"times": [np.nan]},
        {"sensors": 0},
        {"sensors": [0.2, 0.5]},
        {"sensors": [(0.2, 1.5)]},
        {"sensors": "many"},
    ],
    ids=str,
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        FractionalHeat(**options)


def test_bad_parameters_are_refused():
    with pytest.raises(ValueError, match="alpha=None"):
        FractionalHeat()([0.1, 0.2, 0.3])
    with pytest.raises(ValueError, match="from 0 to 1"):
        FractionalHeat(alpha=None)([0.1, 0.2, 1.5])
