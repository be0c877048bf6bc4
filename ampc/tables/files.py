"""A file's bytes and lines, within the limit on its size."""

import os
import re
from pathlib import Path

from ampc._support.text import decode

# As Python's strings, the cells of a file take about twenty times its size. A workbook counts unpacked.
LARGEST_BYTES = 100_000_000
ZIP = b"PK\x03\x04"
SAVE_AS = "save it as .xlsx or .csv"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read_bytes(path: Path) -> bytes:
    refuse_oversize(path.stat().st_size, "it has")
    return path.read_bytes()


def refuse_oversize(size: int, verb: str) -> None:
    if size > LARGEST_BYTES:
        raise ValueError(
            f"{verb} {size / 1e6:,.0f} MB, and the limit is {LARGEST_BYTES // 10**6} MB: "
            "keep only the rows and columns that are needed"
        )


def lines_of(raw: bytes) -> list[str]:
    """The lines of a text, without their ends."""
    if raw.startswith(_OLD_EXCEL):
        raise ValueError(f"it is an .xls workbook, or one with a password: {SAVE_AS}")
    text = decode(raw).rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"it is neither text nor a workbook: {SAVE_AS}")
    if not text.strip():
        raise ValueError("it is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(ZIP)) == ZIP


def has_last_line_end(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - 8))
        return file.read().rstrip(b"\0\x1a \t").endswith((b"\n", b"\r"))


def has_no_words(path: Path) -> bool:
    """Whether the file holds bare numbers, which then need no name."""
    return not re.search(r"(?<![\d.])[^\W\d]", decode(read_bytes(path)))
