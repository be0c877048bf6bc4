"""Advice that names Python's arguments, put in the terms of a job file or of the command line."""

import re
from collections.abc import Collection
from typing import Any, Self

from attrs import frozen

# The arguments of `sample` that a job can set, and what it calls them.
_SAME = ("max_runs", "workers", "batch", "timeout", "search", "start", "draws", "chains", "exact")
_OPTIONS = {name: name for name in (*_SAME, "asynchronous", "sampler", "members", "rounds")} | {"rng": "seed"}
_OPTION = re.compile(
    rf"""(?P<verb>\b(?:[Pp]ass|[Gg]ive(?: an?)?) )?(?<![\w.-])(?P<name>{"|".join(_OPTIONS)})="""
    r"""(?P<value>True|False|"\w+"|\d+(?:[.,]\d+)*)?"""
)
_KEYS = "sd|errors|relative|autocorrelation|times|series|groups|lower|upper|variance|files|match|interpolate"
_PHRASES: dict[str, Any] = {
    r"(?:sampler=)?(?:ampc\.)?EnsembleSmoother\((?:members=, rounds=)?\)": 'sampler="ensemble"',
    r",? or in a job file [^.]*?under \[run\],?": "",
    r"(?<=[Rr]aise )max_runs\b(?!=)": "max_runs=",
    r"\b[Ww]ith store=,? ": "",
    r"\bworkers=, executor= and timeout=": "workers= and timeout=",
    r"\b(?:Leave out surrogate=|Try another proposal=), or (\w)": lambda found: found[1].upper(),
    r"\bpass parse=": "add a command that writes them as a table",
    r"\bresult\.failures": "the failed runs in the report",
    r"\bresult\.residuals\(\)": "residuals.csv",
    r"\bwith ampc\.plotting\.traces": "in the report's plot of the parameters",
    r"\ba RandomField": "a field",
    r"\bGaussianNoise or LogNormalNoise": "the noise",
    r"\bNegativeBinomialNoise": 'kind = "negative-binomial"',
    r"\bStudentTNoise(?:\([^()]*\))?": 'kind = "student"',
    r"\b(Gaussian|LogNormal|Poisson)Noise\b": lambda found: f'kind = "{found[1].lower()}"',
    r"\bstats\.uniform\(0, 1\)": '{ prior = "uniform", low = 0, high = 1 }',
    r"\bstats\.halfnorm\(scale=([\d.]+)\)": r'{ prior = "halfnormal", sd = \1 }',
    r"\bstats\.lognorm\([^()]*\)": '{ prior = "lognormal", median = 1, factor = 2 }',
    rf"\b({_KEYS})=(?=[ ,.:]|$)": r"\1",
    rf"\b({_KEYS})=(?=\{{)": r"\1 = ",
    r"\blimits=(?=[ ,.:]|$)": "limit",
}
# Messages put the user's own text in single quotes.
_QUOTED = re.compile(r"((?<!\w)'[^'\n]*'(?!\w))")


@frozen
class Wording:
    """Call it with a message.

    Attributes:
        flags: The options that are set on the command line. The others are keys of the job file.
        names: The user's own names, which stay as they are.
    """

    flags: Collection[str] = ()
    names: Collection[str] = ()

    @classmethod
    def command_line(cls, names: Collection[str]) -> Self:
        return cls(tuple(_OPTIONS.values()), names)

    def __call__(self, text: str) -> str:
        parts = _QUOTED.split(text)
        parts[::2] = map(self._reworded, parts[::2])
        return "".join(parts)

    def _reworded(self, text: str) -> str:
        for pattern, phrase in _PHRASES.items():
            text = re.sub(pattern, phrase, text)
        return _OPTION.sub(self._option, text)

    def _option(self, found: re.Match[str]) -> str:
        if found["name"] in self.names:
            return found[0]
        key, verb, value = _OPTIONS[found["name"]], found["verb"] or "", (found["value"] or "").lower()
        if key in self.flags:
            return f"{verb}set of initial values" if key == "start" else verb + _flag(key, value)
        if not value:
            return f"{verb}{key} under [run]"
        if not verb:
            return f"{key} = {value}"
        return f"{'Set' if verb[0].isupper() else 'set'} {key} = {value} under [run]"


def _flag(key: str, value: str) -> str:
    name = key.replace("_", "-")
    if value in ("", "true", "false"):
        return f"--no-{name}" if value == "false" else f"--{name}"
    return f"--{name} " + value.strip('"').replace(",", "")
