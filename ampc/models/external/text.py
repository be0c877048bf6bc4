"""Text in whatever encoding a program or an editor chose."""

import codecs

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
    return raw.decode(encoding_of(raw), errors="replace").removeprefix("\ufeff")
