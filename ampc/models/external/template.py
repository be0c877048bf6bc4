"""Put parameter values where a text says `{{name}}`, and leave all else as it is."""

import re
import unicodedata
from collections.abc import Sequence

from ampc._support.arrays import Array

_ANY_NAME = re.compile(r"\{\{ *[^\W\d][\w ]*\}\}")


def spell(value: float) -> str:
    """The shortest text that reads back as the same float. Fortran and YAML need its decimal point."""
    return re.sub(r"^(-?\d+)e", r"\1.0e", repr(float(value)))


def fill(text: str, names: Sequence[str], parameters: Array) -> str:
    pattern, indices = _placeholders(names)
    return pattern.sub(lambda match: spell(parameters[indices[match[1]]]), text)


def has_placeholders(text: str, names: Sequence[str]) -> bool:
    return bool(_placeholders(names)[0].search(text) or _ANY_NAME.search(text))


def check(text: str, names: Sequence[str]) -> None:
    """Refuse a text that leaves a parameter out or names a stranger: either is most likely a typo."""
    pattern, indices = _placeholders(names)
    if stranger := _ANY_NAME.search(pattern.sub("0", text)):
        raise ValueError(f"the placeholder {stranger[0]} names no parameter: the names are {list(names)}")
    used = {indices[match[1]] for match in pattern.finditer(text)}
    for index, name in enumerate(names):
        if index not in used:
            encoding = "" if name.isascii() else ", and save the template as UTF-8"
            raise ValueError(
                f"the parameter {name!r} is in neither the command nor the template: "
                f"write {{{{{name}}}}} where its value goes{encoding}"
            )


def _placeholders(names: Sequence[str]) -> tuple[re.Pattern[str], dict[str, int]]:
    # Editors store an accent as one character or as two. An exact spelling wins.
    indices = {
        unicodedata.normalize(form, name): i for i, name in enumerate(names) for form in ("NFC", "NFD")
    }
    indices |= {name: i for i, name in enumerate(names)}
    choices = "|".join(map(re.escape, sorted(indices, key=len, reverse=True))) or "(?!)"
    return re.compile(r"\{\{ *?(" + choices + r") *\}\}"), indices
