"""The names by which templates know the entries of a model's array."""

import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Self

from attrs import frozen


@frozen(eq=False)
class Names:
    """A name for each value, and one for all the values of each field.

    Attributes:
        all: One for each entry of the array.
        spellings: How the user wrote each fixed value, by its index.
        spare: Those that need no placeholder.
        longest: The length of the longest.
    """

    all: tuple[str, ...]
    spellings: dict[int, str]
    spare: frozenset[str]
    longest: int
    _indices: dict[str, range]

    @classmethod
    def of(
        cls,
        given: Sequence[str],
        fields: Mapping[str, Sequence[str]] | None = None,
        spellings: Mapping[str, str] | None = None,
        spare: Collection[str] = (),
    ) -> Self:
        """`fields` has the names of each field's points, which stand in `given` in a row."""
        fields, spellings, every = fields or {}, spellings or {}, tuple(given)
        indices = {name: range(index, index + 1) for index, name in enumerate(every)}
        for name, points in fields.items():
            if first := indices.get(points[0]):
                indices[name] = range(first.start, first.start + len(points))
        # Editors store an accent as one character or as two. An exact spelling wins.
        accented = [name for name in indices if not name.isascii()]
        forms = {
            unicodedata.normalize(form, name): indices[name] for name in accented for form in ("NFC", "NFD")
        }
        indices = forms | indices
        written = {indices[name].start: text for name, text in spellings.items() if name in indices}
        return cls(every, written, frozenset(spare), max(map(len, indices), default=0), indices)

    def find(self, name: str) -> range | None:
        """Where its values lie in the array."""
        return self._indices.get(name)

    @property
    def known(self) -> list[str]:
        """All that a placeholder may name, the fields first."""
        return sorted(self._indices, key=lambda name: len(self._indices[name]) == 1)
