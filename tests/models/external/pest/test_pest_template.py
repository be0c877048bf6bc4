"""PEST's templates, as a command is given them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ampc
from ampc.models import CommandModel
from ampc.models.external.pest.template import Field


def written(tmp_path, template, **values):
    (tmp_path / "in.tpl").write_bytes(template)
    model = CommandModel(
        ["cat", "in"],
        templates={"in": tmp_path / "in.tpl"},
        names=list(values),
        parse=lambda path: {"text": path.read_bytes()},
    )
    return model.solve(list(values.values()))["text"]


def test_fields_keep_their_widths_and_all_else_stays(tmp_path):
    template = b"ptf $\r\n{{k}} \xb0 $ K  $$q        $\r\n$k          $ ~x~"
    assert (
        written(tmp_path, template, k=1 / 3, q=-2.5e-7)
        == b"{{k}} \xb0 .33333   -2.5e-07\r\n0.33333333333 ~x~"
    )


@pytest.mark.parametrize(
    ("template", "message"),
    [
        (b"ptf ~\n~k ~\n~ kk ~\n", "in.tpl, line 3: '~ kk ~' names no parameter; did you mean 'k'"),
        (b"ptf ~\n\n~k ~ ~\n", "in.tpl, line 3: a field lacks its closing ~"),
        (b"ptf ~\n~k~\n", "in.tpl, line 2: the field ~k~ is too narrow for -123"),
    ],
)
def test_a_fault_names_its_line(tmp_path, template, message):
    with pytest.raises(ValueError, match=message):
        written(tmp_path, template, k=-123)


@given(st.floats(-1e300, 1e300, allow_subnormal=False), st.integers(8, 26))
def test_a_field_is_filled_with_as_many_digits_as_fit(value, width):
    text = Field("~" * width, range(1), str(width), "").spell(value)
    assert len(text) == width
    assert "." in text
    # Every spelling that Python has of this width is at least as far off.
    others = [f"{value:#.{digits}{kind}}" for kind in "ef" for digits in range(width)]
    assert all(abs(float(text) - value) <= abs(float(each) - value) for each in others if len(each) <= width)


def test_a_job_file_takes_a_template_and_instructions(tmp_path):
    files = {
        "in.tpl": "ptf #\nlevels #K       # 2.5\n",
        "out.ins": "pif @\n@levels@ !a! !b!\n",
        "heads.csv": "name,head\nB,2.4\nA,1.1\n",
        "job.toml": """
            model = { command = ["cp", "in", "out"], templates = { in = "in.tpl" } }
            parameters.k = { prior = "normal", mean = 0, sd = 1 }
            [data.head]
            file = "heads.csv"
            match = "name"
            instructions = "out.ins"
            output = "out"
            noise = { sd = 0.05 }
        """,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    problem, _ = ampc.read_job(tmp_path / "job.toml")
    assert problem.model.solve([1 / 3])["head"].tolist() == [2.5, 0.33333333]
