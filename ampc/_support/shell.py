"""Commands as a user would type them."""

import sys
import re
import shlex


def quoted(word: str) -> str:
    """One word of a command, for this system's shell. Windows' shells all take double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w./\\:-]+", word) else f'"{word}"'
