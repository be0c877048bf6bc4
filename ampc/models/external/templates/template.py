"""Put parameter values where a text says `{{name}}` or `{{name:12.5e}}`, and leave all else as it is."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import ClassVar, Self

from attrs import frozen

from ampc._support.arrays import Array
from ampc._support.text import encoding_of, suggestion
from ampc._support.words import listed
from ampc.models.external.templates.names import Names
from ampc.models.external.templates.placeholder import Placeholder

_OPENING = re.compile(r"\{(?=\{)")
_ANY_NAME = re.compile(r"\{\{ *([^\W\d]\w*(?: +\w+)*) *(?::[-+<>#]?[\d.]+[a-zA-Z]?)?\}\}")
_FORMAT = re.compile(r"[^{}\n\0]{0,20}")
_PADDING = 60  # room between the braces for spaces and a format

Pieces = list[str | Placeholder]


@frozen
class Template:
    """A text with placeholders. `source` is what messages call it. Another syntax overrides `split`."""

    text: str
    source: str
    encoding: str = "utf-8"
    # Whether a filled copy is also the program's standard input, if it is the first.
    is_piped: ClassVar[bool] = True

    @classmethod
    def read(cls, path: Path) -> Self:
        raw = path.read_bytes()
        encoding = encoding_of(raw)
        return cls(raw.decode(encoding, errors="surrogateescape"), path.name, encoding)

    def split(self, names: Names) -> Pieces:
        """The literal texts and the placeholders, in order. A stranger's name is most likely a typo."""
        pieces: Pieces = []
        done = 0
        for start in (opening.start() for opening in _OPENING.finditer(self.text)):
            if start < done:
                continue
            if (placeholder := self._placeholder(start, names)) is not None:
                pieces += [self.text[done:start], placeholder]
                done = start + len(placeholder.text)
            elif stranger := _ANY_NAME.match(self.text, start):
                raise ValueError(
                    f"in {self.source}, the placeholder {stranger[0]} names no parameter: the names are "
                    f"{listed([repr(name) for name in names.known])}{suggestion(stranger[1], names.known)}"
                )
        return [*pieces, self.text[done:]]

    def seems_filled(self) -> bool:
        """Whether it has what looks like a placeholder, for when the names are not known."""
        return bool(_ANY_NAME.search(self.text))

    def _placeholder(self, start: int, names: Names) -> Placeholder | None:
        # A name may itself hold braces or a colon, so the longest reading comes first.
        end = start + names.longest + _PADDING
        while (close := self.text.rfind("}}", start + 2, end)) >= 0:
            inner, end = self.text[start + 2 : close], close + 1
            for name, form in ((inner, ""), inner.rpartition(":")[::2]):
                indices = names.find(name) or names.find(name.strip(" "))
                if indices and _FORMAT.fullmatch(form):
                    text = self.text[start : close + 2]
                    between = self._between(start, close + 2) if len(indices) > 1 else " "
                    return Placeholder(text, indices, form.strip(), self.source, between)
        return None

    def _between(self, start: int, end: int) -> str:
        """What parts a field's values. Programs limit a line's length, so each gets its own if it can."""
        before = self.text[self.text.rfind("\n", 0, start) + 1 : start]
        after = re.compile(r"[ \t]*(\r?\n|\Z)").match(self.text, end)
        if after is None or before.strip(" \t"):
            return " "
        return (after[1] or ("\r\n" if "\r\n" in self.text else "\n")) + before


def placeholders(pieces: Pieces) -> Iterator[Placeholder]:
    return (piece for piece in pieces if isinstance(piece, Placeholder))


def fill(pieces: Pieces, names: Names, values: Array) -> str:
    return "".join(each if isinstance(each, str) else each.fill(values, names.spellings) for each in pieces)


def fill_as_released(pieces: Pieces, values: Array) -> str:
    return "".join(
        each if isinstance(each, str) else each.spell_as_released(float(values[each.indices.start]))
        for each in pieces
    )


def refuse_unused(texts: Sequence[Pieces], names: Names) -> None:
    used = {index for pieces in texts for each in placeholders(pieces) for index in each.indices}
    for index, name in enumerate(names.all):
        if index not in used and name not in names.spare:
            encoding = "" if name.isascii() else ", and save the template as UTF-8"
            raise ValueError(
                f"the parameter {name!r} is in neither the command nor a template: "
                f"write {{{{{name}}}}} where its value goes{encoding}"
            )
