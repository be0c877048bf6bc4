"""Several templates, and fixed widths."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ampc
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


def problem(text, prior, command=("cat",)):
    """Its model gives the filled template, or what the command prints."""
    Path("deck").write_text(text)
    seen = []
    model = CommandModel(command, template="deck", parse=lambda out: seen.append(out.read_text()) or 0)
    built = ampc.Problem(model, prior, [0.0], ampc.GaussianNoise(sd=1))
    return lambda *values: (built.model(np.array(values)), seen.pop())[1]


@pytest.mark.parametrize(
    ("text", "value", "expected"),
    [("{{k:10.3g}}", 123.0, "      123."), ("{{k:.1g}}", 2e-5, "2.e-05"), ("{{k:<5.0f}}", 7.2, "7    ")],
)
def test_a_real_number_always_has_its_point(text, value, expected):
    assert filled(text, value) == expected


def test_a_fixed_value_is_written_as_it_was_given():
    write = problem("{{k}}|{{n}}|{{n:5}}|{{n:5.1f}}|{{x}}", {"k": stats.norm(), "n": 100, "x": 100.0})
    assert write(100) == "100.0|100|  100|100.0|100.0"


@pytest.mark.parametrize(
    "prior", [stats.loguniform(1e-9, 1e-6), stats.loguniform(1e-9, 1e-2), stats.uniform(5, 1e-5), 1e-7]
)
def test_a_format_that_rounds_the_prior_away_is_refused_before_any_run(prior):
    with pytest.raises(ValueError, match=r"deck has \{\{k:10.4f\}\}, which is too coarse"):
        problem("{{k:10.4f}} {{c}}", {"k": prior, "c": stats.norm()})
    assert problem("{{k:14.7e}} {{c:10.4f}}", {"k": prior, "c": stats.norm()})


def test_a_field_is_written_whole_or_point_by_point():
    prior = {"c": stats.norm(), "kh": ampc.RandomField([0, 1, 2], sd=1, length=1, names=["p", "q", "r"])}
    write = problem("{{c}} {{q}}\n  {{kh}}\nk = {{kh:4.1f}}\n", prior)
    assert write(9, 1, 2, 3) == "9.0 2.0\n  1.0\n  2.0\n  3.0\nk =  1.0  2.0  3.0\n"
    as_arguments = problem("{{c}}", prior, ["printf", "<%s>", "{{kh}}"])
    assert as_arguments(9, 1, -2e-5, 3) == "<1.0><-0.00002><3.0>"
    with pytest.raises(ValueError, match="'r' is in neither"):
        problem("{{c}} {{p}} {{q}}", prior)
