"""The benchmark problems. `CASES[name](seed)` makes one, with a truth and noise drawn from that seed."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from attrs import frozen
from scipy import special, stats

import ampc
from ampc.models import Darcy, FractionalHeat
from benchmarks import odes, reference

CACHE = Path(__file__).with_name("results") / "references"
CASES: dict[str, Callable[..., "Case"]] = {}


@frozen(eq=False)
class Case:
    label: str
    model: Callable  # takes rows of parameters
    problem: ampc.Problem
    truth: np.ndarray
    far: bool = False  # whether the reference must start from the truth
    cheap: Callable | None = None

    @functools.cached_property
    def reference(self):
        path = CACHE / f"{self.label}.npy"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(
                path, reference.reference_draws(self.problem, self.model, self.truth if self.far else None)
            )
        return np.load(path)

    def distance(self, draws):
        return reference.distance(draws, self.reference)


def case(define):
    """Register a function from a generator to a model, a prior and whatever else `_build` takes."""
    name = define.__name__.replace("_", "-")

    def make(seed=0):
        rng = np.random.default_rng([seed, 2026])
        return _build(f"{name}-{seed}", rng, **define(rng))

    CASES[name] = make
    return define


def _build(label, rng, model, prior, sd=None, noise=None, observe=None, truth=None, data=None, **rest):
    prior = {f"p{i}": each for i, each in enumerate(prior)}

    def one(parameters):
        with np.errstate(all="ignore"):
            return model(parameters[None])[0]

    truth = np.array([each.rvs(random_state=rng) for each in prior.values()] if truth is None else truth)
    if data is None:
        exact = one(truth)
        data = observe(exact) if observe else exact + sd * rng.standard_normal(exact.shape)
    problem = ampc.Problem(one, prior=prior, data=data, noise=noise or ampc.GaussianNoise(sd=sd))
    return Case(label, model, problem, truth, **rest)


def by_row(model):
    return lambda rows: np.array([model(row) for row in rows])


def by_column(model):
    return lambda rows: model(*rows.T[:, :, None])


def between(low, high):
    return stats.uniform(low, high - low)


def around(median, factor):
    return stats.lognorm(np.log(factor), scale=median)


# The paper's problems


@case
def heat2(rng):
    return {
        "model": by_row(FractionalHeat()),
        "prior": [between(0, 1)] * 2,
        "sd": 0.05,
        "truth": [0.25, 0.75],
    }


@case
def heat2_unknown_noise(rng):
    return heat2(rng) | {"sd": 0.2, "noise": ampc.GaussianNoise(variance=stats.invgamma(1e-3, scale=1e-3))}


@case
def heat3(rng):
    model = by_row(FractionalHeat(sensors=5, times=(0.25, 0.75, 1.0), alpha=None))
    truth = [0.25, 0.75, 0.5]
    return {"model": model, "prior": [between(0, 1)] * 3, "sd": 0.05, "truth": truth, "far": True}


def _darcy(rng, truth, level, **field):
    def solver(cells):
        model = Darcy(cells=cells, **field)
        return model if field else lambda logs: model(np.exp(logs))

    exact = solver(80)(truth)
    sd = level * exact.max()
    data = exact + sd * rng.standard_normal(exact.shape)
    prior = [stats.norm()] * len(truth)
    return {
        "model": by_row(solver(20)),
        "cheap": solver(10),
        "prior": prior,
        "sd": sd,
        "data": data,
        "truth": truth,
    }


@case
def darcy9_1pct(rng):
    return _darcy(rng, np.random.default_rng(1).uniform(-5, 5, 9), 0.01) | {"far": True}


@case
def darcy12(rng):
    across, along = np.array(sorted(np.ndindex(4, 4), key=lambda wave: np.hypot(*wave))[:12]).T

    def field(weights, x, y):
        return np.exp(
            np.cos(np.pi * x * across)
            * weights
            / (1 + np.hypot(across, along))
            @ np.cos(np.pi * along[:, None] * y)
        )

    return _darcy(rng, rng.standard_normal(12), 0.02, field=field) | {"far": True}


# Differential equations


@case
def lynx_hare(rng):
    from ampc import demo

    rate, coupling = stats.truncnorm(-2, np.inf, 1, 0.5), stats.truncnorm(-1, np.inf, 0.05, 0.05)
    return {
        "model": odes.predator_and_prey,
        "prior": [rate, coupling, rate, coupling, around(10, np.e), around(10, np.e)],
        "noise": ampc.LogNormalNoise(sd=around(1 / np.e, np.e), groups=[["hare", "lynx"]] * 21),
        "data": demo.PELTS,
        "truth": [0.55, 0.028, 0.8, 0.024, 34, 6],
        "far": True,
    }


@case
def epidemic_counts(rng):
    prior = [around(0.8, 1.4), around(0.2, 1.5), around(0.005, 2.5)]
    return {"model": odes.epidemic, "prior": prior, "noise": ampc.PoissonNoise(), "observe": rng.poisson}


@case
def neuron(rng):
    return {
        "model": odes.fitzhugh_nagumo,
        "prior": [between(0, 0.6), between(0, 0.8), between(1.5, 4.5)],
        "sd": 0.3,
    }


@case
def stiff_reactions(rng):
    return {
        "model": odes.robertson,
        "prior": [around(0.04, 2.5), around(3e7, 2.5), around(1e4, 2.5)],
        "sd": 0.02,
    }


# Curves


@case
def damped_oscillator(rng):
    t = np.linspace(0, 6, 30)
    model = by_column(
        lambda size, decay, frequency, phase: size * np.exp(-decay * t) * np.cos(frequency * t + phase)
    )
    return {
        "model": model,
        "prior": [between(0.7, 2), around(0.3, 1.6), between(1, 5), stats.norm(0, 0.6)],
        "sd": 0.1,
    }


@case
def saturation(rng):
    dose = np.geomspace(0.1, 10, 12)
    model = by_column(lambda most, half: most * dose / (half + dose))
    return {
        "model": model,
        "prior": [around(2, 2), around(2, 3)],
        "sd": 0.1,
        "noise": ampc.GaussianNoise(sd=stats.halfnorm(0, 0.5)),
    }


@case
def dose_response(rng):
    dose = np.geomspace(0.01, 100, 14)
    model = by_column(lambda low, high, half, slope: low + (high - low) / (1 + (half / dose) ** slope))
    return {
        "model": model,
        "prior": [stats.norm(0, 0.3), stats.norm(2, 0.5), around(1, 5), between(0.5, 3)],
        "sd": 0.08,
    }


@case
def growth(rng):
    t = np.arange(12.0)
    return {
        "model": by_column(lambda first, rate, most: most / (1 + (most / first - 1) * np.exp(-rate * t))),
        "prior": [around(2, 2), between(0.2, 1.5), around(200, 2)],
        "noise": ampc.LogNormalNoise(sd=0.1),
        "observe": lambda exact: exact * rng.lognormal(0, 0.1, exact.shape),
    }


@case
def spectral_line(rng):
    x = np.linspace(0, 10, 60)
    model = by_column(lambda base, height, place, width: base + height / (1 + ((x - place) / width) ** 2))
    return {
        "model": model,
        "prior": [stats.norm(0, 0.5), between(1, 4), between(1, 9), between(0.3, 1.5)],
        "sd": 0.1,
    }


@case
def outliers(rng):
    t = np.linspace(0, 4, 25)
    return {
        "model": by_column(lambda size, rate, base: size * np.exp(-rate * t) + base),
        "prior": [around(3, 1.6), around(1, 1.8), stats.norm()],
        "noise": ampc.StudentTNoise(df=3, sd=0.1),
        "observe": lambda exact: exact + 0.1 * rng.standard_t(3, exact.shape),
    }


class _TwentyTrials(ampc.Noise):
    """Successes out of twenty, with the model giving their log odds. It has no residuals."""

    def log_likelihood(self, outputs, data):
        return (data * outputs - 20 * np.logaddexp(0, outputs)).sum(axis=-1)


@case
def own_likelihood(rng):
    dose = np.linspace(0.2, 3, 12)
    return {
        "model": by_column(lambda base, slope, power: base + slope * dose**power),
        "prior": [stats.norm(-2, 1), around(1.5, 1.5), between(0.5, 1.5)],
        "noise": _TwentyTrials(),
        "observe": lambda exact: rng.binomial(20, special.expit(exact)),
    }


# Awkward shapes


@case
def linear(rng):
    matrix = rng.standard_normal((30, 15)) / np.arange(1, 16)
    return {"model": lambda z: z @ matrix.T, "prior": [stats.norm()] * 15, "sd": 0.1}


@case
def soft_network(rng):
    inner, outer = rng.standard_normal((8, 12)) / 4, rng.standard_normal((12, 25))
    return {"model": lambda z: np.tanh(z @ inner) @ outer, "prior": [stats.norm()] * 8, "sd": 0.2}


@case
def banana(rng):
    model = by_column(lambda a, b: np.c_[a / 2, 5 * (b + a**2 + 0.3 * np.sin(2 * a))])
    return {"model": model, "prior": [stats.norm(0, 2)] * 2, "sd": 0.5, "truth": [0.4, 0.6]}


@case
def product_ridge(rng):
    t = np.linspace(0.2, 2, 6)
    return {
        "model": by_column(lambda a, b, c: a * b * t + c),
        "prior": [between(0.5, 3), between(0.5, 3), stats.norm()],
        "sd": 0.1,
    }


@case
def thin_ridge(rng):
    """Osborne's two close decays, as in NIST's MGH17, whose sizes and rates trade off along a curve."""
    x = np.linspace(0, 320, 33)
    box = [(0, 1), (0.5, 4), (-4, -0.2), (0.005, 0.017), (0.017, 0.04)]
    return {
        "model": by_column(lambda base, a, b, k, m: base + a * np.exp(-x * k) + b * np.exp(-x * m)),
        "prior": [between(*ends) for ends in box],
        "sd": 1.4e-3,
        "truth": [0.375, 1.936, -1.465, 0.01287, 0.02212],
    }


@case
def ring(rng):
    return {
        "model": by_column(lambda x, y: x**2 + y**2),
        "prior": [stats.norm(0.3, 1), stats.norm()],
        "sd": 0.2,
        "truth": [1.0, 0.7],
    }


@case
def on_a_bound(rng):
    t = np.linspace(0, 3, 10)
    model = by_column(lambda leak, rate, size: size * np.exp(-rate * t) + leak * t)
    return {
        "model": model,
        "prior": [between(0, 1), between(0, 3), between(0, 2)],
        "sd": 0.03,
        "truth": [0, 1.2, 2],
    }


@case
def heavy_tails(rng):
    t = np.linspace(0.3, 3, 8)
    model = by_column(lambda rate, size: size * (1 - np.exp(-rate * t)))
    return {"model": model, "prior": [stats.halfcauchy(), stats.t(3, 2, 1)], "sd": 0.15, "truth": [3.0, 2.0]}


@case
def failing_region(rng):
    t = np.linspace(0, 2, 8)
    model = by_column(lambda a, b, c: np.where(a + 0.5 * b > 1.22, np.nan, a * np.exp(-b * t) + c * t))
    return {
        "model": model,
        "prior": [stats.norm(1.2, 0.5), between(0, 2), stats.norm()],
        "sd": 0.05,
        "truth": [0.8, 0.8, 0.3],
    }


@case
def jump(rng):
    """A solver that changes its mesh inside the posterior, which no smooth surrogate can follow."""
    t = np.linspace(0, 2, 8)
    model = by_column(lambda a, b: a * np.exp(-b * t) + 0.04 * (b > 0.83))
    return {"model": model, "prior": [stats.norm(1, 0.5), between(0, 2)], "sd": 0.05, "truth": [1, 0.8]}


# Several modes


@case
def two_modes(rng):
    t = np.linspace(0, 2, 8)
    model = by_column(lambda a, b, c: c * np.exp(-(a**2) * t) + b * np.sin(t + a**2))
    return {
        "model": model,
        "prior": [stats.norm(0.2, 1), stats.norm(), stats.norm(1, 1)],
        "sd": 0.05,
        "truth": [1.1, 0.5, 2],
    }


@case
def absorption(rng):
    """Absorption and elimination can swap roles."""
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12])
    model = by_column(
        lambda up, down, volume: 10 * up / volume * t * np.exp(-down * t) * special.exprel((down - up) * t)
    )
    return {
        "model": model,
        "prior": [around(0.8, 2.5), around(0.4, 2.5), around(2, 2.5)],
        "sd": 0.08,
        "truth": [1.2, 0.3, 2.5],
    }


@case
def two_decays(rng):
    t = np.geomspace(0.03, 10, 20)
    model = by_column(lambda a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t))
    return {
        "model": model,
        "prior": [between(0, 2), around(1.5, 3), between(0, 2), around(1, 3)],
        "sd": 0.02,
        "truth": [1.2, 4, 0.7, 0.4],
    }


@case
def three_roots(rng):
    model = by_column(lambda x, y: np.c_[x**3 - 2 * x, y + 0.3 * x])
    return {"model": model, "prior": [stats.norm(0, 1.2), stats.norm()], "sd": 0.1, "truth": [0.1, 0.3]}


@case
def mirrored_source(rng):
    """Sensors on one line cannot tell which side of it the source is on."""
    sensors = np.linspace(0, 1, 6)
    model = by_column(lambda x, y, size: size / (0.1 + np.hypot(x - sensors, y - 0.4)))
    return {
        "model": model,
        "prior": [between(0, 1), between(0, 1), around(1, 1.5)],
        "sd": 0.05,
        "truth": [0.3, 0.65, 1.1],
    }
