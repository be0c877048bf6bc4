"""The largest jobs that ampc takes on."""

# A surrogate's cost grows with the cube of the parameters, and beyond this none pays for itself.
MOST_PARAMETERS = 500
# Every run's outputs are kept in memory, at 16 MB a run here.
MOST_OUTPUTS = 2_000_000
# One array of this size, with the copies that linear algebra makes of it, fills a workstation.
LARGEST_ARRAY_BYTES = 4 * 10**9

_UNITS = ("bytes", "kB", "MB", "GB", "TB", "PB", "EB")


def refuse_beyond_memory(what: str, floats: int, remedy: str) -> None:
    """Raise ValueError, with the size needed, if `what` takes more floats than one array may hold."""
    needed = 8 * int(floats)
    if needed > LARGEST_ARRAY_BYTES:
        raise ValueError(
            f"{what} would need {_in_words(needed)} of memory, and the limit for one array is "
            f"{_in_words(LARGEST_ARRAY_BYTES)}: {remedy}"
        )


def _in_words(size: int) -> str:
    digits = len(str(size)) - 1
    if digits // 3 >= len(_UNITS):
        return f"over 1e{digits} bytes"
    return f"{size / 1000 ** (digits // 3):.3g} {_UNITS[digits // 3]}"
