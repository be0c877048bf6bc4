"""A lock that one call holds, and that the system frees if that call is killed."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path


@contextmanager
def exclusive(path: Path, patience: float = 0.0) -> Iterator[bool]:
    """Whether this call now holds the lock, which is an empty file that goes when it is released.

    It waits `patience` seconds for another holder.
    SQLite does the locking, as it does so on every system, between threads too, and a forked worker does
    not inherit its locks. Where no lock can be had at all, as in a read-only folder, the call goes on.
    """
    try:
        db = _locked(path, patience)
    except (OSError, sqlite3.Error):
        db = sqlite3.connect(":memory:")
    if db is None:
        yield False
        return
    try:
        yield True
    finally:
        # Removed while it is held, so that no other call has it then. Windows allows that only afterwards.
        with closing(db):
            removed = _remove(path)
        if not removed:
            _remove(path)


def _locked(path: Path, patience: float) -> sqlite3.Connection | None:
    while True:
        # Closing any handle of a file would free this process's lock on it, so it is never opened twice.
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
        before = _file_number(path)
        db = sqlite3.connect(path, timeout=patience, isolation_level=None, check_same_thread=False)
        try:
            db.execute("PRAGMA journal_mode = OFF")
            db.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            db.close()
            if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                return None
            raise
        if before is not None and before == _file_number(path):
            return db
        db.close()  # Its last holder has removed it meanwhile.


def _file_number(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None


def _remove(path: Path) -> bool:
    try:
        path.unlink(missing_ok=True)
    except OSError:
        return False
    return True
