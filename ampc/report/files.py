"""A file that is replaced at once and whole, or not at all."""

import uuid
from pathlib import Path


def write_whole(path: Path, text: str) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
        draft.replace(path)
    except OSError as error:
        raise type(error)(f"{path} could not be written: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
