"""The job that `ampc demo` runs: predators and prey, on real data.

The pelt counts are the Hudson's Bay Company's, as tabulated in stan-dev/posteriordb (BSD-3-Clause).
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, stats

from ampc import plotting
from ampc._support.arrays import Array
from ampc._support.extras import require
from ampc.inference.result import Result
from ampc.inference.sample import sample
from ampc.noise.gaussian import LogNormalNoise
from ampc.problem import Problem

SPECIES = ("hare", "lynx")
YEARS = np.arange(1900, 1921)
# Thousands of pelts of each species, year by year.
# fmt: off
PELTS = np.array([
    (30.0, 4.0), (47.2, 6.1), (70.2, 9.8), (77.4, 35.2), (36.3, 59.4), (20.6, 41.7), (18.1, 19.0),
    (21.4, 13.0), (22.0, 8.3), (25.4, 9.1), (27.1, 7.4), (40.3, 8.0), (57.0, 12.3), (76.6, 19.5),
    (52.3, 45.7), (19.5, 51.1), (11.2, 29.7), (7.6, 15.8), (14.6, 9.7), (16.2, 10.1), (24.7, 8.6),
])
# fmt: on


def lotka_volterra(parameters: Array) -> Array:
    alpha, beta, gamma, delta = parameters[:4]
    alone, coupling = np.array([alpha, -gamma]), np.array([[0, -beta], [delta, 0]])
    logs = integrate.odeint(lambda now, _: alone + coupling @ np.exp(now), np.log(parameters[4:]), YEARS)
    return np.exp(logs)


def problem() -> Problem:
    rate, coupling = stats.truncnorm(-2, np.inf, 1, 0.5), stats.truncnorm(-1, np.inf, 0.05, 0.05)
    prior = {"alpha": rate, "beta": coupling, "gamma": rate, "delta": coupling}
    prior |= {f"{name}0": stats.lognorm(1, scale=10) for name in SPECIES}
    noise = LogNormalNoise(sd=stats.lognorm(1, scale=np.exp(-1)), groups=[SPECIES] * len(YEARS))
    return Problem(lotka_volterra, prior, PELTS, noise)


def run(plot: Path | None = None) -> Result:
    """Calibrate, print the summary, and save a picture of the fit at `plot` if that is given."""
    figure = None if plot is None else _blank_figure(plot)
    print("Fitting the Lotka-Volterra equations to Hudson's Bay lynx and hare pelts, 1900-1920.\n")
    result = sample(problem(), rng=0)
    print(result.summary())
    if figure is not None:
        axes = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        plotting.fit(result, YEARS, labels=SPECIES, axes=axes)[0].set_ylabel("thousands of pelts")
        figure.savefig(plot, dpi=120)
        print(f"\nSaved {plot}")
    return result


def _blank_figure(plot: Path) -> Any:
    """Made before the job, so that whatever would stop the picture is said at once."""
    figure = require("matplotlib.figure", "plot", "A plot").Figure((7.5, 5), layout="constrained")
    formats = sorted(figure.canvas.get_supported_filetypes())
    if plot.suffix[1:].lower() not in formats:
        raise ValueError(f"the plot {str(plot)!r} must end in one of {', '.join(formats)}")
    if not plot.parent.is_dir():
        raise FileNotFoundError(f"the plot {str(plot)!r} is in a directory that does not exist")
    return figure
