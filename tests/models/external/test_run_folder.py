"""What goes into a run's folder, what is kept of it, and how it fares where Windows differs."""

import os
import pickle
import shutil
import stat
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

from ampc.models import CommandModel, OutputColumn, OutputKey

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shell(text):
    return ["sh", "-c", text, "sh"]


def script(text, **options):
    return CommandModel(shell(text), directory="runs", **options)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def test_commands_run_in_turn_in_one_folder():
    build = shell(r"printf '#!/bin/sh\necho $(($1 * 2))\n' > solver; chmod +x solver; echo {{a:d}}")
    model = CommandModel(commands=[build, ["./solver", "{{b:d}}"]], names=["a", "b"])
    assert model([3, 4]).tolist() == [3, 8]


def test_commands_stop_at_the_first_that_fails():
    model = CommandModel(commands=[["true"], ["false"], ["touch", "late"]], directory="runs")
    with pytest.raises(RuntimeError, match=r"false \(command 2 of 3\) exited with status 1"):
        model([0])
    assert not list(Path("runs").glob("*/late"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"commands": ["true"]},
        {"command": "true", "commands": [["true"]]},
        {"commands": [["true"], ["absent"]]},
    ],
    ids=str,
)
def test_bad_commands_are_refused(options):
    with pytest.raises((TypeError, FileNotFoundError), match="command"):
        CommandModel(**options)


def test_a_pattern_copies_each_match_and_a_name_with_brackets_is_no_pattern():
    write({"v[1]/a": "1\n", "v[1]/sub/b": "2\n", "c[2]": "3\n", "c2": "9\n", "runs/old": ""})
    assert script("cat a sub/b 'c[2]'", files=["v[1]/*", "c[2]"])([0]).tolist() == [1, 2, 3]
    assert script("test ! -e runs && cat c2", files="*")([0]) == 9
    with pytest.raises(FileNotFoundError, match="matches nothing"):
        script("true", files="*.dat")
    write({"sub/b": ""})
    with pytest.raises(ValueError, match="2 files named b"):
        script("true", files="**/b")


@pytest.mark.parametrize("rows", [3, 15_000], ids=["file", "column"])
def test_other_rows_are_read_from_what_a_run_kept(rows):
    noise = np.random.default_rng(0).random((rows, 2))
    write({"out": "t,x,y,z\n" + "".join(f"{t},{2 * t},{y},{z}\n" for t, (y, z) in enumerate(noise))})

    def model(**readers):
        return script("cat out", files="out", read=readers)

    first = model(a=OutputColumn("x", match="t", at=[0]))
    whole = pickle.loads(pickle.dumps(first([0]))).whole
    assert len(whole) < 200_000
    later = model(
        b=OutputColumn("x", match="t", at=[1.5], interpolate=True), y=OutputColumn("y"), k=OutputKey("k")
    )
    expected = {"b": [3], "y": noise[:, 0]} if rows == 3 else {"b": [3]}
    np.testing.assert_equal(later._reread(whole), expected)
    assert later._reread(whole[:-9]) == {}


def test_one_array_of_outputs_carries_what_was_kept_and_acts_as_any_array():
    outputs = pickle.loads(pickle.dumps(script("echo 1 2")([0])))
    assert script("true")._reread(outputs.whole).tolist() == [1, 2]
    assert repr(outputs) == "array([1., 2.])" and type(outputs + 1) is np.ndarray and outputs.sum() == 3


def test_digests_name_what_changed_wherever_the_project_lies():
    def digests(folder, **changes):
        files = {"run.py": "import physics\n", "physics.py": "", "deck/a": "1", "case": "{{k}}"} | changes
        write({f"{folder}/{name}": text for name, text in files.items()})
        command = ["cat", Path(folder, "run.py").absolute()]
        return CommandModel(command, template=f"{folder}/case", files=f"{folder}/deck")._made_of()

    before = digests("here")
    assert digests("there") == before
    after = digests("here", **{"physics.py": "g = 9.8", "deck/a": "2", "case": "{{k}} "})
    changed = {name for name in before if before[name] != after[name]}
    assert changed == {"the file physics.py", "the file deck/a", "the template case"}


def test_a_killed_run_is_cleared_and_a_failed_one_stays():
    model = script("exit 1")
    with pytest.raises(RuntimeError):
        model([0])
    failed = list(Path("runs").iterdir())
    if not (pid := os.fork()):
        try:
            script("kill -9 $PPID")([0])
        finally:
            os._exit(0)
    os.waitpid(pid, 0)
    assert model._clear_leftovers() == 1
    assert list(Path("runs").iterdir()) == failed


def test_the_program_that_runs_is_the_one_that_was_found(monkeypatch):
    """Windows finds `run.bat` for `run` on the PATH, but starts it only under its full name."""
    write({"bin/run.bat": "#!/bin/sh\necho 7\n"})
    Path("bin/run.bat").chmod(0o755)
    which, folder = shutil.which, Path("bin").absolute()
    monkeypatch.setattr(shutil, "which", lambda name: which(name) or which(f"{name}.bat", path=folder))
    assert CommandModel(["run"])([0]) == 7


def test_read_only_files_stop_neither_a_template_nor_the_removal(monkeypatch):
    """Windows refuses to delete a file that may not be written."""

    def unlink(path, *, dir_fd=None, real=os.unlink):
        if not os.stat(path, dir_fd=dir_fd, follow_symlinks=False).st_mode & stat.S_IWUSR:
            raise PermissionError(path)
        real(path, dir_fd=dir_fd)

    write({"deck/case": "{{k}}\n"})
    Path("deck/case").chmod(0o444)
    monkeypatch.setattr(os, "unlink", unlink)
    text = "cp deck/case out; chmod 444 out; cat out"
    assert script(text, files="deck", templates="deck/case", names=["k"])([2]) == 2
    assert not list(Path("runs").iterdir())
    assert not Path("deck/case").stat().st_mode & stat.S_IWUSR


def test_without_process_groups_a_failed_run_still_takes_its_orphans_with_it(monkeypatch):
    monkeypatch.delattr(os, "getpgid")
    with subprocess.Popen(["sleep", "60"]) as stranger:
        try:
            with pytest.raises(RuntimeError):
                script("sleep 60 & echo $! > pid; exit 1")([0])
            orphan = int(next(Path("runs").glob("*/pid")).read_text())
            assert not psutil.pid_exists(orphan) or psutil.Process(orphan).status() == psutil.STATUS_ZOMBIE
            assert stranger.poll() is None
        finally:
            stranger.kill()
