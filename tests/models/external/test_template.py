"""Several templates, and fixed widths."""

import shutil
from pathlib import Path

import pytest

from ampc.models import CommandModel

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filled(text, value):
    Path("deck").write_text(text)
    seen = []
    model = CommandModel(
        "cat", template="deck", names=["k"], parse=lambda out: seen.append(out.read_text()) or 0
    )
    model([value])
    return seen[0]


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [
        ("|{{k:12.5e}}|", -1234.5678, "|-1.23457e+03|"),
        ("|{{ k:10.2E }}|{{k:<7.1f}}|", 1234.5678, "|  1.23E+03|1234.6 |"),
        ("|{{k:5d}}|{{k:d}}|{{k}}|", 40, "|   40|40|40.0|"),
        ("|{{k:8}}|", -1234.5678, "|-1234.57|"),
        ("|{{k:8}}|", 1.23456e-9, "|1.23e-09|"),
    ],
)
def test_formats(text, value, expected):
    assert filled(text, value) == expected


@pytest.mark.parametrize(
    ("text", "value", "cause"),
    [
        ("{{k:6.2f}}", 999.996, r"deck has \{\{k:6.2f\}\}.*1000.00 overflows"),
        ("{{k:11.5e}}", -1.0, "overflows"),
        ("{{k:3}}", 1234.0, "overflows"),
        ("{{k:5d}}", 1.5, "whole numbers"),
        ("{{k:F10.3}}", 1.0, "as in 12.5e"),
        ("{{k}} {{kk:12.5e}}", 1.0, "names no parameter.*did you mean 'k'"),
    ],
)
def test_a_format_that_cannot_be_kept_is_an_error(text, value, cause):
    with pytest.raises(ValueError, match=cause):
        filled(text, value)


def test_each_template_takes_its_place():
    Path("mesh").mkdir()
    Path("decks").mkdir()
    Path("decks/case.in").write_text("{{a}}\n")
    Path("mesh/soil.in").write_text("{{b}}\n")
    options = {"names": ["a", "b"], "files": "mesh"}
    model = CommandModel(
        ["cat", "mesh/soil.in", "case.in", "-"], templates=["decks/case.in", "mesh/soil.in"], **options
    )
    assert model([1, 2]).tolist() == [2, 1, 1]
    model = CommandModel(
        ["cat", "x/y", "z"], templates={"x/y": "decks/case.in", "z": "mesh/soil.in"}, **options
    )
    assert model([1, 2]).tolist() == [1, 2]
    assert Path("mesh/soil.in").read_text() == "{{b}}\n"
    Path("case.in").write_text("{{b}}\n")
    with pytest.raises(ValueError, match=r"two files named case\.in"):
        CommandModel("cat", templates=["decks/case.in", "case.in"])
