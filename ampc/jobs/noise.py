"""A job file's noise: the Python arguments, with a column's name in place of an array."""

import inspect
from datetime import datetime
from typing import Any

import numpy as np

from ampc._support.arrays import Array
from ampc.jobs.data_file import DataFile
from ampc.jobs.priors import read_prior
from ampc.jobs.section import Section, is_number
from ampc.noise.base import Noise, bind
from ampc.noise.gaussian import GaussianNoise, LogNormalNoise
from ampc.noise.negative_binomial import NegativeBinomialNoise
from ampc.noise.poisson import PoissonNoise
from ampc.noise.student import StudentTNoise

EXAMPLE = '{ kind = "gaussian", sd = 0.1 }'
_KINDS: dict[str, type[Noise]] = {
    "gaussian": GaussianNoise,
    "lognormal": LogNormalNoise,
    "student": StudentTNoise,
    "poisson": PoissonNoise,
    "negative-binomial": NegativeBinomialNoise,
}


def read_noise(section: Section, data: Array, file: DataFile | None) -> Noise:
    kind = _KINDS[section.choice("kind", _KINDS, "gaussian")]
    parameters = inspect.signature(kind).parameters
    section.allow("kind", *parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in section:
            raise section.expected(name, "a number")
    arguments = {key: _argument(section, key, data, file) for key in section.content if key != "kind"}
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
    if _is_numeric(value) or (key in ("groups", "times") and isinstance(value, list)):
        return value
    if not isinstance(value, str) or file is None:
        raise section.expected(key, "a number, a list, a prior, or the name of a column of a data file")
    if key == "groups":
        return file.labels(section, key, value)
    if key != "times":
        return file.numbers(section, key, value)
    times = file.keys(section, key, value, data)
    if any(isinstance(each, str) for each in times):
        return file.numbers(section, key, value)  # for its error, which names the first odd cell
    if not any(isinstance(each, datetime) for each in times):
        return np.array(times, dtype=float)
    return np.array(
        [_in_utc(each) if isinstance(each, datetime) else None for each in times], "datetime64[us]"
    )


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else is_number(value)


def _in_utc(moment: datetime) -> datetime:
    offset = moment.utcoffset()
    return moment if offset is None else moment.replace(tzinfo=None) - offset
