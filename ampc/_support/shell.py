"""Commands as a user would type them."""

import re
import shlex
import sys


def quoted(word: str) -> str:
    """One word of a command, for this system's shell. Windows' shells all take double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./\\:-]+", word) else f'"{word}"'
