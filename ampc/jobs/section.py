"""The tables of a job file, and the one line that says what is wrong with a key."""

import contextlib
import json
import math
import re
import tomllib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, Self

from attrs import Factory, evolve, frozen

from ampc._support.text import decode, suggestion
from ampc._support.words import printable
from ampc.jobs.wording import Wording

# A job file is typed by hand. One past this size is some other file.
LARGEST_BYTES = 1_000_000
REQUIRED: Any = object()
_PASTED = {**dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "), "\u200b": "", "−": "-"}
_STRINGS = [
    r'"{3}(?:[^\\]|\\.)*?(?:"{3}|\\?\Z)',
    r"'{3}.*?(?:'{3}|\Z)",
    r'"(?:[^"\\\n]|\\.)*"?',
    r"'[^'\n]*'?",
]
_QUOTED_OR_PASTED = re.compile(rf"({'|'.join(_STRINGS)}|#[^\n]*)|[{''.join(_PASTED)}]", re.DOTALL)
# What Python and other tools call a key, or a choice, where no spelling would lead to ours.
_SYNONYMS = {
    **dict.fromkeys(["min", "minimum", "lower", "lo", "lb"], "low"),
    **dict.fromkeys(["max", "maximum", "upper", "hi", "ub"], "high"),
    **dict.fromkeys(["sigma", "std", "stdev", "scale"], "sd"),
    **dict.fromkeys(["mu", "loc"], "mean"),
    **dict.fromkeys(["distribution", "dist"], "prior"),
    **dict.fromkeys(["tied_to", "parent"], "tied"),
    "rng": "seed",
    "units": "unit",
    "threshold": "limit",
    "type": "kind",
    "path": "file",
    "gaussian": "normal",
    "normal": "gaussian",
    "priors": "parameters",
    "observations": "data",
}


class JobError(ValueError):
    """A mistake in a job file, or in a file that it names. The text is one line."""


def nearest(word: str, choices: Collection[str]) -> str:
    return suggestion(meant(word, choices) or word, choices)


def meant(word: str, choices: Collection[str]) -> str | None:
    """The choice that other tools call by this word."""
    synonym = _SYNONYMS.get(word.lower())
    return synonym if synonym in choices else None


def spelt(value: Any, longest: int | None = 80) -> str:
    """A value much as the job file has it."""
    if isinstance(value, dict):
        text = f"{{ {', '.join(f'{dotted(key)} = {spelt(each, None)}' for key, each in value.items())} }}"
    elif isinstance(value, list):
        text = f"[{', '.join(spelt(each, None) for each in value)}]"
    else:
        text = json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
    return text if longest is None or len(text) <= longest else f"{text[: longest - 3]}..."


def dotted(*keys: str) -> str:
    return ".".join(each if re.fullmatch(r"[\w-]+", each) else spelt(each) for each in keys)


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e308 and not math.isnan(value)


def read_text(path: Path) -> str:
    if not path.is_file():
        beside = [each.name for each in path.parent.glob("*.toml")]
        advice = suggestion(path.name, beside) or "; `ampc init DIR` writes one"
        raise JobError(f"{path}: there is no such job file{advice}")
    if (size := path.stat().st_size) > LARGEST_BYTES:
        raise JobError(f"{path}: it has {size:,} bytes, and the limit for a job file is {LARGEST_BYTES:,}")
    return "\n".join(re.split(r"\r\n|\r|\n", decode(path.read_bytes()).rstrip("\x1a")))


@frozen
class Section:
    """A table of the job file at `file`, under the dotted key `place`.

    Attributes:
        named: The files that any table of the job has named so far, by their spelling.
        spare: Keys that were taken out, since another reader deals with them.
        row: Where these keys stand, if that is a row of some other file.
    """

    content: dict[str, Any]
    file: Path
    place: tuple[str, ...] = ()
    named: dict[str, Path] = Factory(dict)
    spare: tuple[str, ...] = ()
    row: str = ""

    @classmethod
    def parse(cls, text: str, file: Path, parse_float: Callable[[str], Any] = float) -> Self:
        # Text that was pasted from a web page or a document has spaces and minus signs that TOML lacks.
        text = _QUOTED_OR_PASTED.sub(lambda found: found[1] or _PASTED[found[0]], text)
        try:
            return cls(tomllib.loads(text, parse_float=parse_float), file)
        except (ValueError, RecursionError) as error:
            raise JobError(printable(f"{file}: this is not TOML: {_explained(str(error), text)}")) from None

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def error(self, key: str | None, message: str) -> JobError:
        keys = () if key is None else (key,)
        where = [dotted(*self.place), self.row, *keys] if self.row else [dotted(*self.place, *keys)]
        return JobError(printable(": ".join(filter(None, [str(self.file), *where, message]))))

    def expected(self, key: str, what: str, advice: str = "") -> JobError:
        found = f"not {spelt(self.content[key])}" if key in self else "but it is missing"
        return self.error(key, f"expected {what}, {found}{advice}")

    @contextlib.contextmanager
    def blaming(self, key: str | None, prefix: str = "") -> Iterator[None]:
        """Turn the errors of the code inside into mistakes of this key."""
        try:
            yield
        except JobError:
            raise
        except (ValueError, TypeError, OverflowError, OSError, ImportError, RuntimeError) as error:
            raise self.error(key, prefix + Wording()(" ".join(str(error).split()))) from None

    def without(self, *keys: str) -> Self:
        content = {key: value for key, value in self.content.items() if key not in keys}
        return evolve(self, content=content, spare=(*self.spare, *keys))

    def adding(self, **keys: Any) -> Self:
        return evolve(self, content=self.content | keys)

    def allow(self, *keys: str) -> None:
        keys += self.spare
        for key in self.content:
            if key not in keys:
                raise self.error(key, f"unknown key: expected one of {', '.join(keys)}{nearest(key, keys)}")

    def refuse(self, keys: Collection[str], why: str) -> None:
        for key in keys:
            if key in self:
                raise self.error(key, f"{why}: leave it out")

    def section(self, key: str, example: str, default: Any = REQUIRED) -> "Section":
        content = self._typed(key, (dict,), f"a table such as {example}", default)
        return Section(content, self.file, (*self.place, key), self.named)

    def text(self, key: str, default: Any = REQUIRED, what: str = "text in quotes") -> Any:
        value = self._typed(key, (str,), what, default)
        if key in self and not value.strip():
            raise self.expected(key, what)
        return value

    def flag(self, key: str, default: bool = False) -> bool:
        return self._typed(key, (bool,), "true or false", default)

    def number(self, key: str, default: Any = REQUIRED, *, above: float = -math.inf) -> Any:
        what = "a number" if above == -math.inf else f"a number above {above:g}"
        value = self._typed(key, (int, float), what, default)
        if key in self and not (is_number(value) and value > above):
            raise self.expected(key, what)
        return value

    def count(self, key: str, least: int = 1) -> int:
        value = self.content.get(key)
        if not (is_number(value) and self.content[key] >= least and not self.content[key] % 1):
            raise self.expected(key, f"a whole number of at least {least}")
        return int(self.content[key])

    def name(self, key: str, default: Any = REQUIRED) -> Any:
        """A column or a sheet."""
        what = "a name in quotes, or a number from 1"
        value = self._typed(key, (str, int), what, default)
        if key in self and (value < 1 if isinstance(value, int) else not value.strip()):
            raise self.expected(key, what)
        return value

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> Any:
        what = f"one of {', '.join(map(spelt, choices))}"
        value = self._typed(key, (str,), what, default)
        if key in self and value not in choices:
            raise self.expected(key, what, nearest(value, choices))
        return value

    def items(self, key: str) -> list[Any]:
        """A list, of which one item may stand alone."""
        value = self.content.get(key, [])
        return value if isinstance(value, list) else [value]

    def path(self, key: str, name: Any) -> Path:
        """A file or folder that exists. The working directory is the job file's."""
        if not isinstance(name, str) or not name:
            raise self.expected(key, "a path in quotes")
        with self.blaming(key):
            for path in (Path(name).expanduser(), Path(name.replace("\\", "/"))):
                if path.exists():
                    if path.is_file():
                        self.named[name] = path.absolute()
                    return path
            advice = suggestion(path.name, [each.name for each in path.parent.glob("*")])
        if not name.isprintable():
            advice = "; in double quotes a backslash is special, so write / between folders"
        raise self.error(
            key, f"expected a path from the job file's folder, but {name!r} does not exist{advice}"
        )

    def _typed(self, key: str, types: tuple[type, ...], what: str, default: Any) -> Any:
        if key not in self and default is not REQUIRED:
            return default
        if type(self.content.get(key)) not in types:
            quoted = isinstance(self.content.get(key), str) and {float, bool} & set(types)
            raise self.expected(key, what, "; write it without quotes" if quoted else "")
        return self.content[key]


def _explained(error: str, text: str) -> str:
    """The parser's complaint, the line that it is about, and the likely cause."""
    if not (place := re.search(r"line (\d+)", error)):
        return error
    line = text.split("\n")[int(place[1]) - 1].strip()
    causes = {
        r"[“”‘’]": "use straight quotes",
        r'"[^"]*\\': "write / between folders",
        r"= *-?\d+,\d": "write a decimal point",
        r"= *-?\.\d|\d\.(?!\w)": "write a digit on each side of a decimal point",
        r"= *(True|False|TRUE|FALSE)": "write true and false in lower case",
        r"= *\[? *(?!true|false|inf|nan)[A-Za-z]": "put text in quotes",
        r"^\[?[\w.]+ +\w": "put a name with spaces in quotes",
        r"\{[^}]*$": "keep { ... } on one line",
    }
    cause = next((f"; {advice}" for pattern, advice in causes.items() if re.search(pattern, line)), "")
    return f"{error}: {line[:100]}{cause}"
