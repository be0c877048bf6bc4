"""Calibrate the Lotka-Volterra equations to 21 years of lynx and hare pelts.

Prints the summary, and saves lynx_hare.png in the current directory. It needs matplotlib.

The counts are the Hudson's Bay Company's, as tabulated in stan-dev/posteriordb (BSD-3-Clause).
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.integrate import odeint

import ampc

# Thousands of pelts in each year.
years = np.arange(1900, 1921)
# fmt: off
hare = [30.0, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22.0, 25.4, 27.1,
        40.3, 57.0, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2, 24.7]
lynx = [4.0, 6.1, 9.8, 35.2, 59.4, 41.7, 19.0, 13.0, 8.3, 9.1, 7.4,
        8.0, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]
# fmt: on


def populations(parameters):
    """The model: one row of (hare, lynx) for each year, shaped like the data."""
    alpha, beta, gamma, delta, hare0, lynx0 = parameters

    def growth(logs, _):
        hares, lynxes = np.exp(logs)
        return alpha - beta * lynxes, delta * hares - gamma

    # Solving for the logs keeps both populations positive.
    return np.exp(odeint(growth, np.log([hare0, lynx0]), years))


def positive_normal(mean, sd):
    return stats.truncnorm(-mean / sd, np.inf, mean, sd)


problem = ampc.Problem(
    populations,
    prior={
        "alpha": positive_normal(1, 0.5),  # the hares' growth rate, per year
        "beta": positive_normal(0.05, 0.05),  # how much a thousand lynx lower it
        "gamma": positive_normal(1, 0.5),  # the lynxes' death rate, per year
        "delta": positive_normal(0.05, 0.05),  # how much a thousand hares lower it
        "hare0": stats.lognorm(1, scale=10),  # the populations in 1900
        "lynx0": stats.lognorm(1, scale=10),
    },
    data=np.column_stack([hare, lynx]),
    # Each count is off by some factor. How large is unknown, and differs between the species.
    noise=ampc.LogNormalNoise(sd=stats.lognorm(1, scale=np.exp(-1)), groups=[["hare", "lynx"]] * len(years)),
)
result = ampc.sample(problem, rng=0)
print(result.summary())

figure = plt.figure(figsize=(12, 5.2), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(6.6, 5.4))
top, bottom = left.subplots(2, sharex=True, height_ratios=(3.5, 1))
ampc.plotting.fit(result, years, labels=["hare", "lynx"], axes=[top, bottom])
top.set_ylabel("thousands of pelts")
ampc.plotting.corner(result, ["alpha", "beta", "gamma", "delta"], axes=right.subplots(4, 4))
left.suptitle("The Lotka-Volterra equations, fitted to Hudson's Bay pelts")
right.suptitle(f"Their posterior, from {result.model_runs} runs of the model")
figure.savefig("lynx_hare.png", dpi=120)
print("\nSaved lynx_hare.png")
