import os
import pickle
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

import ampc
from ampc.models import CommandModel

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")

AWKWARD = np.array([0.1 + 0.2, -1e-300, 1e22, np.nextafter(1, 2), 5e-324])
NAMES = ["k10", "k1", "flow rate", "$HOME", "a}}b{{", 'it\'s "so"', "é/\\1", "=x.*"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def script(text, **options):
    return CommandModel(["sh", "-c", text, "sh"], directory="runs", **options)


def kept():
    return list(Path("runs").iterdir())


def problem(model, names=("a", "b"), data=(1.0, 2.0)):
    return ampc.Problem(model, dict.fromkeys(names, stats.norm()), data, ampc.GaussianNoise(sd=0.1))


def eventually(condition):
    for _ in range(1000):
        if condition():
            return True
        time.sleep(0.02)
    return False


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def sleepers():
    return [int(pid) for path in Path("runs").glob("*/pids") for pid in path.read_text().split()]


# The shell's background child ignores Ctrl-C, as a wrapper script's solver would.
HANG = "sleep 60 & echo $$ $! > pids; wait"


def test_arguments_keep_every_bit_and_a_good_run_leaves_nothing():
    assert (script('echo "$@"')(AWKWARD) == AWKWARD).all()
    assert kept() == []


@pytest.mark.parametrize("words", [[], ["{{a}}", "{{b}}"]], ids=["appended", "placed"])
def test_argparse_takes_a_negative_number_for_a_number(words):
    program = (
        "import argparse; parser = argparse.ArgumentParser(); "
        "parser.add_argument('x', type=float, nargs=2); print(*parser.parse_args().x)"
    )
    model = CommandModel([sys.executable, "-S", "-c", program, *words], names=["a", "b"])
    assert model([-1.5e-05 / 7, -1e22]).tolist() == [-1.5e-05 / 7, -1e22]


def test_numbers_always_have_a_decimal_point():
    model = script('echo "$@"', parse=lambda path: path.read_text().count("."))
    assert model([1e-5, 1e22, 3]) == 3


def test_no_shell_reads_the_arguments():
    words = ["$HOME", "*", "a b", "; touch here", "`id`", "'", "> here"]
    seen = []
    model = CommandModel(
        ["printf", r"%s\n", *words, "--k={{$(id)}}"],
        names=["$(id)"],
        parse=lambda path: seen.extend(path.read_text().splitlines()) or len(list(path.parent.glob("here"))),
    )
    assert model([2.5]) == 0
    assert seen == [*words, "--k=2.5"]


def test_runs_at_once_have_their_own_directories():
    model = script("test ! -e out && echo $1 > out && sleep 0.1", output_file="out")
    with ThreadPoolExecutor(4) as pool:
        assert np.ravel(list(pool.map(model, [[1], [2], [3], [4]]))).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_template_changes_only_at_its_placeholders(encoding):
    def deck(fields):
        return ("° $x {y} {{1,2}} %s \\1\r\n{" + "}\n{".join(fields) + "}").encode(encoding)

    Path("deck.tmpl").write_bytes(deck("{{" + name + "}}" for name in NAMES))
    values = np.arange(len(NAMES)) / 7
    with pytest.raises(RuntimeError):
        script("exit 1", template="deck.tmpl", input_file="in/deck", names=NAMES)(values)
    assert (kept()[0] / "in/deck").read_bytes() == deck(map(repr, values.tolist()))


def test_template_is_read_once_and_is_the_standard_input():
    Path("deck").write_text("{{ b }} {{e\u0301}} {{b}}\n", encoding="utf-8")
    model = pickle.loads(pickle.dumps(CommandModel("cat", template="deck", names=["é", "b"])))
    Path("deck").unlink()
    assert model([1, 2]).tolist() == [2, 1, 2]


def test_problem_supplies_the_names_and_the_count():
    model = CommandModel(["echo", "{{b}}", "{{a}}"])
    assert problem(model).model([1, 2]).tolist() == [2, 1]
    assert problem(script("echo 1,5"), data=[0.0]).model([0, 0]).tolist() == [1.5]
    assert problem(script("echo 1,5")).model([0, 0]).tolist() == [1, 5]
    with pytest.raises(ValueError, match="names="):
        model([1, 2])


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        (["{{a}}"], {}, r"'b' is in neither.*\{\{b\}\}"),
        (["{{a}}", "{{b}}", "{{c}}"], {}, r"\{\{c\}\} names no parameter"),
        (["--a={a}"], {}, "two braces"),
        ([], {"names": ["b", "a"]}, "prior's order"),
        ([], {"names": ["a"]}, "the prior has"),
        ([], {"outputs": 3}, "the data have 2"),
    ],
)
def test_a_model_that_does_not_fit_the_problem_is_refused(words, options, message):
    with pytest.raises(ValueError, match=message):
        problem(CommandModel(["echo", *words], **options))


@pytest.mark.parametrize(
    "options",
    [
        {"command": []},
        {"command": "echo 1 2"},
        {"command": ["./absent"]},
        {"template": "absent"},
        {"input_file": "deck"},
        {"output_file": "../outside"},
        {"output_file": "/shared"},
        {"files": ["absent"]},
        {"files": ["."], "directory": "runs"},
        {"parse": "csv"},
        {"names": "ab"},
        {"names": ["a", "a"]},
        {"outputs": 0},
    ],
    ids=str,
)
def test_bad_arguments_are_named(options):
    with pytest.raises((TypeError, ValueError, FileNotFoundError), match=next(iter(options))):
        CommandModel(**{"command": ["echo"], **options})


def test_relative_program_and_copied_files_outlast_a_change_of_directory(monkeypatch):
    Path("mesh").mkdir()
    Path("mesh/size").write_text("7\n")
    Path("my solver").write_text("#!/bin/sh\ncat mesh/size\n")
    Path("my solver").chmod(0o755)
    models = [CommandModel(program, files=["mesh"]) for program in ("./my solver", Path("my solver"))]
    monkeypatch.chdir("mesh")
    assert [model([0])[0] for model in models] == [7, 7]


def test_parse_reads_any_other_format():
    np.save("field.npy", np.eye(2))
    assert (
        script("cp field.npy out", files="field.npy", output_file="out", parse=np.load)([0]) == np.eye(2)
    ).all()


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("echo 1; exit 3", {}, "exited with status 3"),
        ("echo 1; kill -9 $$", {}, "killed by signal 9"),
        ("true", {"output_file": "out"}, "wrote no out"),
        ("echo 1", {"outputs": 2}, "truncated"),
        ("echo 1", {"parse": lambda path: 1 / 0}, "ZeroDivisionError"),
        ("echo 1", {"parse": np.loadtxt, "outputs": 2}, "1 numbers through parse"),
    ],
)
def test_a_failed_run_keeps_its_directory_and_shows_the_end_of_stderr(text, options, cause):
    with pytest.raises(RuntimeError, match=cause) as caught:
        script(f"seq 30000 >&2; printf 'no mesh \\377' >&2; {text}", **options)([0])
    (directory,) = kept()
    assert str(directory.absolute()) in str(caught.value)
    assert "30000\nno mesh" in str(caught.value)
    assert len(str(caught.value)) < 1000


def test_a_partly_missing_output_is_returned_and_kept():
    np.testing.assert_equal(script("echo 1 nan")([0]), [1, np.nan])
    assert len(kept()) == 1


def test_a_copied_output_does_not_pass_for_a_new_one():
    Path("out").write_text("1\n")
    with pytest.raises(RuntimeError, match="wrote no out"):
        script("true", files="out", output_file="out")([0])


def test_a_relative_script_gets_a_hint():
    Path("solver.sh").write_text("echo 1\n")
    with pytest.raises(RuntimeError, match=r"solver\.sh is not in that directory.*files="):
        CommandModel(["sh", "solver.sh"], directory="runs")([0])


@pytest.mark.parametrize("whole_group", [False, True], ids=["notebook", "terminal"])
def test_ctrl_c_ends_the_program_and_its_children(whole_group):
    def interrupt():
        eventually(sleepers)
        time.sleep(0.6)
        os.kill(sleepers()[0] if whole_group else os.getpid(), signal.SIGINT)

    # A test run that was started in the background inherits a deaf ear for Ctrl-C.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread = threading.Thread(target=interrupt)
    thread.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            script(HANG)([0])
    finally:
        thread.join()
        signal.signal(signal.SIGINT, previous)
    assert eventually(lambda: all(map(has_ended, sleepers())))


def test_timeout_ends_the_program_and_its_children():
    with pytest.raises(ampc.ModelError):
        ampc.sample(problem(script(HANG)), timeout=0.5, max_runs=1, rng=0, progress=False)
    assert sleepers()
    assert eventually(lambda: all(map(has_ended, sleepers())))
