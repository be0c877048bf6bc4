"""A job file's noise: the Python arguments, with a column's name in place of an array."""

import inspect
from typing import Any

from ampc._support.arrays import Array
from ampc.jobs.section import Section, is_number
from ampc.jobs.sections.data_file import DataFile, read_names
from ampc.jobs.sections.priors import read_prior
from ampc.noise.base import Noise, bind
from ampc.noise.gaussian import GaussianNoise, LogNormalNoise
from ampc.noise.negative_binomial import NegativeBinomialNoise
from ampc.noise.poisson import PoissonNoise
from ampc.noise.student import StudentTNoise
from ampc.tables.places import Places

EXAMPLE = '{ kind = "gaussian", sd = 0.1 }'
_LABELS = ("groups", "series")
_KINDS: dict[str, type[Noise]] = {
    "gaussian": GaussianNoise,
    "lognormal": LogNormalNoise,
    "student": StudentTNoise,
    "poisson": PoissonNoise,
    "negative-binomial": NegativeBinomialNoise,
}


def read_noise(section: Section, data: Array, file: DataFile | None, at: Places | None) -> Noise:
    """`at` says where the data lie, if they are matched."""
    kind = _KINDS[section.choice("kind", _KINDS, "gaussian")]
    parameters = inspect.signature(kind).parameters
    section.allow("kind", *parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in section:
            raise section.expected(name, "a number")
    arguments = {key: _argument(section, key, data, file) for key in section.content if key != "kind"}
    if "autocorrelation" in section and at is not None and at.sites and at.axis is not None:
        # Errors persist within a site, from one of its times to the next.
        arguments = {"series": at.sites, "times": at.times} | arguments
    with section.blaming(None):
        noise = kind(**arguments)
        bind(noise, data)
    return noise


def _argument(section: Section, key: str, data: Array, file: DataFile | None) -> Any:
    value = section.content[key]
    if isinstance(value, dict):
        table = section.section(key, "")
        if "groups" in section and all(isinstance(each, dict) for each in value.values()):
            return {label: read_prior(table.section(label, "")) for label in value}
        return read_prior(table)
    if key == "times" and file is not None and _names_columns(value):
        places = file.places(section, key, read_names(section, key), data)
        if places.axis is None:
            return file.numbers(section, key, places.names[-1])  # for its error, which names the odd cell
        return places.times
    if _is_numeric(value) or (key in (*_LABELS, "times") and isinstance(value, list)):
        return value
    if not isinstance(value, str) or file is None:
        raise section.expected(key, "a number, a list, a prior, or the name of a column of a data file")
    return file.labels(section, key, value) if key in _LABELS else file.numbers(section, key, value)


def _names_columns(value: Any) -> bool:
    """Whether it is a column's name, or a list such as ["Date", "Time"]."""
    if not isinstance(value, list):
        return isinstance(value, str)
    return bool(value) and all(isinstance(each, str) and not each[:1].isdigit() for each in value)


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else is_number(value)
