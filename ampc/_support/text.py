"""Text in whatever encoding a program or an editor chose."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def encoding_of(raw: bytes) -> str:
    """An encoding that gives the same bytes back, byte-order mark included."""
    for encoding in _WIDE:
        if raw.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each ASCII character.
    even, odd = raw[::2].count(0), raw[1::2].count(0)
    if abs(even - odd) > len(raw) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        # Any code page will do: numbers are ASCII in all of them, and Latin-1 keeps every byte.
        return "latin-1"
    return "utf-8"


def decode(raw: bytes) -> str:
    """Text for reading, without its byte-order mark. A broken character becomes U+FFFD."""
    encoding = encoding_of(raw)
    # Windows' code page agrees with Latin-1 on every letter, and adds dashes, quotes and the euro sign.
    return raw.decode("cp1252" if encoding == "latin-1" else encoding, "replace").removeprefix("\ufeff")


def folded(name: str) -> str:
    """A name without what differs from one typist to the next: case, spaces, underscores and quotes."""
    if name.isascii():  # A long table's every line may pass here.
        return "".join(name.lower().replace("_", "").split()).strip("\"'")
    letters = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\ufeff\u200b]+", "", letters).strip("\"'")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The choice that `word` is most likely a misspelling of, as the end of a message, or ""."""
    spellings = {folded(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(folded(word), spellings, n=1)
    return f"; did you mean {spellings[nearest[0]]!r}?" if nearest else ""
