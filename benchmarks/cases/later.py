"""Hidden modes and plateaus that played no part in the search's design: they were written after it.

Each has one data set, on which at least 12% of the mass lies off the main mode.
"""

import numpy as np
from scipy import special, stats

from benchmarks.cases.base import Collection, around, between, by_column, decades

LATER = Collection(hard=True)


@LATER.add
def flip_flop(rng):
    """An oral dose. Absorption and elimination can trade rates if the volume changes to match."""
    t = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])

    def concentration(absorption, clearance, volume):
        elimination = clearance / volume
        shape = (np.exp(-elimination * t) - np.exp(-absorption * t)) / (absorption - elimination)
        return 500 * absorption * shape / volume

    return {
        "model": by_column(concentration),
        "prior": {"absorption": around(0.45, 3), "clearance": decades(0.1, 100), "volume": around(18, 3)},
        "sd": 0.25,
        "truth": [1.1, 5, 35],
        "minor": lambda p: p[:, 0] < p[:, 1] / p[:, 2],
    }


@LATER.add
def two_resonances(rng):
    """Two Lorentzian lines, one given by its width and one by its quality factor."""
    f = np.linspace(80, 120, 45)

    def spectrum(centre, width, height, pitch, quality, area, floor):
        half = pitch / quality / 2
        second = area * half / np.pi / ((f - pitch) ** 2 + half**2)
        return floor + height / (1 + (2 * (f - centre) / width) ** 2) + second

    return {
        "model": by_column(spectrum),
        "prior": {
            "centre": between(85, 115),
            "width": decades(1, 20),
            "height": around(4, 2.5),
            "pitch": stats.norm(101, 7),
            "quality": around(18, 2),
            "area": decades(3, 300),
            "floor": between(0, 2),
        },
        "sd": 0.1,
        "truth": [94, 5, 5, 106, 15, 35, 0.6],
        "minor": lambda p: p[:, 0] > p[:, 3],
    }


@LATER.add
def slanted_array(rng):
    """Arrival times at stations on a slanted line cannot tell which side of it a source is on."""
    east = np.linspace(-8, 8, 7)
    north = 0.6 * east + 1

    def arrivals(x, y, start, speed):
        return start + np.hypot(x - east, y - north) / speed

    return {
        "model": by_column(arrivals),
        "prior": {
            "x": stats.norm(0, 6),
            "y": between(-10, 14),
            "start": stats.norm(0, 3),
            "speed": around(3, 1.4),
        },
        "sd": 0.02,
        "truth": [4, -2, 0.7, 3.4],
        "minor": lambda p: p[:, 1] > 0.6 * p[:, 0] + 1,
    }


@LATER.add
def thin_film(rng):
    """Over a narrow band, a film's fringes fit nearly as well when it is thicker by half a wavelength."""
    wavelength = np.linspace(620, 640, 12)

    def reflectance(thickness, contrast, mean):
        return mean * (1 + contrast * np.cos(4 * np.pi * 1.46 * thickness / wavelength))

    return {
        "model": by_column(reflectance),
        "prior": {"thickness": around(900, 1.25), "contrast": between(0.3, 0.9), "mean": around(0.2, 1.1)},
        "sd": 0.002,
        "truth": [915, 0.6, 0.2],
        "minor": lambda p: abs(p[:, 0] - 915) > 60,
    }


@LATER.add
def quick_sensor(rng):
    """A thermometer's own lag barely shows in a cooling curve, so any shorter one fits nearly as well."""
    t = np.linspace(1, 60, 25)

    def reading(lag, cooling, step, room):
        return room + step * cooling * (np.exp(-t / cooling) - np.exp(-t / lag)) / (cooling - lag)

    return {
        "model": by_column(reading),
        "prior": {
            "lag": decades(1e-5, 5),
            "cooling": between(6, 100),
            "step": decades(1, 1000),
            "room": stats.norm(20, 5),
        },
        "sd": 0.3,
        "truth": [0.27, 22, 45, 18],
        "minor": lambda p: p[:, 0] < 0.1,
    }


@LATER.add
def two_cohorts(rng):
    """A germination curve is the sum of two logistic steps, whose priors overlap."""
    day = np.linspace(0, 30, 31)

    def germinated(early, onset, pace, late, delay, spread):
        return early * special.expit(pace * (day - onset)) + late * special.expit((day - delay) / spread)

    return {
        "model": by_column(germinated),
        "prior": {
            "early": between(0, 100),
            "onset": stats.norm(12, 7),
            "pace": around(0.8, 2),
            "late": around(40, 2),
            "delay": between(2, 28),
            "spread": decades(0.3, 5),
        },
        "sd": 1.0,
        "truth": [50, 8, 1.1, 32, 20, 1.4],
        "minor": lambda p: p[:, 1] > p[:, 4],
    }
