"""`ampc init`: a small job to start from. Its data are simulated, at rate = 0.2 and rest = 12.5."""

import json
import os
import shutil
import sys
from importlib import resources
from pathlib import Path

from ampc._support.shell import quoted

_FILES = ("job.toml", "case.in", "solver.py", "heads.csv")


def init(folder: Path) -> int:
    for name in _FILES:
        if os.path.lexists(folder / name):
            raise FileExistsError(
                f"{folder / name} exists already, and nothing was written: name another folder"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        text = (resources.files("ampc.cli") / "starter" / name).read_text(encoding="utf-8")
        # On Windows, python3 may be only a link to the app store.
        if os.name == "nt" or not shutil.which("python3"):
            text = text.replace('"python3"', json.dumps(sys.executable, ensure_ascii=False))
        (folder / name).write_text(text, encoding="utf-8")
    job = quoted((folder / "job.toml").as_posix())
    print(f"Wrote {', '.join(_FILES)} in {folder}. Next:\n\n  ampc check {job}\n  ampc run {job}")
    return 0
