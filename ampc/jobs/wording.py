"""Advice that names Python's arguments, put in the terms of a job file or of the command line."""

import re
from collections.abc import Collection

from attrs import frozen

# The arguments of `sample` that a job can set, and what it calls them.
_SAME = ("max_runs", "workers", "batch", "timeout", "search", "start", "draws", "chains", "exact")
_OPTIONS = {name: name for name in (*_SAME, "asynchronous", "sampler", "members", "rounds")} | {"rng": "seed"}
_OPTION = re.compile(
    rf"""(?P<verb>\b(?:[Pp]ass|[Gg]ive(?: an?)?) )?(?<![\w.-])(?P<name>{"|".join(_OPTIONS)})="""
    r"""(?P<value>True|False|"\w+"|'\w+'|\d+(?:[.,]\d+)*)?"""
)
_PHRASES = {
    r"(?:sampler=)?(?:ampc\.)?EnsembleSmoother\((?:members=, rounds=)?\)": 'sampler="ensemble"',
    r"\b[Ww]ith store=,? ": "",
    r"\bSee result\.failures": "See the failed runs in the report",
    r"\bresult\.residuals\(\)": "residuals.csv",
    r"\bGaussianNoise or LogNormalNoise": "the noise",
    r"\bNegativeBinomialNoise": 'kind = "negative-binomial"',
    r"\bStudentTNoise(?:\([^()]*\))?": 'kind = "student"',
    r"\b(Gaussian|LogNormal|Poisson)Noise\b": lambda found: f'kind = "{found[1].lower()}"',
    r"\bstats\.uniform\(([-\d.]+), 1\)": r'{ prior = "uniform", low = \1, high = 1 }',
    r"\bstats\.halfnorm\(scale=([\d.]+)\)": r'{ prior = "halfnormal", sd = \1 }',
    r" or stats\.lognorm\(1\)": "",
    r"\b(sd|errors|relative|autocorrelation|times|groups|lower|upper|files|match)=(?=[ ,.:]|$)": r"\1",
    r"\b(sd|autocorrelation)=(?=\{)": r"\1 = ",
    r"\blimits=(?=[ ,.:]|$)": "limit",
    r"\bTry another proposal=, or r": "R",
    r"workers=, executor= and timeout=": "workers= and timeout=",
}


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
    def command_line(cls, names: Collection[str]) -> "Wording":
        return cls(tuple(_OPTIONS.values()), names)

    def __call__(self, text: str) -> str:
        for pattern, phrase in _PHRASES.items():
            text = re.sub(pattern, phrase, text)  # type: ignore[call-overload]
        return _OPTION.sub(self._option, text)

    def _option(self, found: re.Match[str]) -> str:
        if found["name"] in self.names:
            return found[0]
        key, verb, value = _OPTIONS[found["name"]], found["verb"] or "", (found["value"] or "").lower()
        if key in self.flags:
            if key == "start":
                return f"{verb}set of initial values"
            flag = f"--{'no-' * (value == 'false')}{key.replace('_', '-')}"
            return f"{verb}{flag} {'' if value in ('true', 'false') else value.strip(_QUOTES)}".rstrip()
        if not value:
            return f"{verb}{key} under [run]"
        setting = f"""{key} = {value.replace("'", '"')}"""
        return f"{'Set' if verb[0].isupper() else 'set'} {setting} under [run]" if verb else setting


_QUOTES = "\"'"
