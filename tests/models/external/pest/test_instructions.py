"""Instruction files, on outputs whose numbers are known."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampc.models.external.pest.instructions import Instructions


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("pif") / "out.ins"

    def read(instructions, output, separators="", encoding="utf-8"):
        path.write_bytes(instructions.encode(encoding))
        parsed = Instructions.read(path, separators=separators)
        return dict(zip(parsed.lines, parsed.values(output.encode(encoding)), strict=True))

    return read


@pytest.mark.parametrize(
    ("instructions", "output", "values"),
    [
        ("l2 !A! !dum! !b!", "title\n 1.5 well-7 -2e3\n", [1.5, -2000]),
        ("L1 W w !a!", "  level: 4.25 m\n", [4.25]),
        ("l1 w w !a!", "1,2,3\n", [3]),
        ("l1 ~,~ ~,~ !a!", "1,,3\n", [3]),
        ("~STEP~ ~flow =~ !a!", "STEP 1 head = 1\nflow = 2 STEP\nSTEP 2 flow = 3\n", [3]),
        ("~a~\n~a~ !a!", "a 1\nb 2\na 3\n", [3]),
        ("l1 ~(~ !a! ~)~ !b! ~-~ !c!", "x(1.5)-2-3\n", [1.5, -2, 3]),
        ("l1 t4 !a!", "12345.5\n", [5.5]),
        ("l1 [a]1:6 [b]7:12 [c]13:30", "100.25-17.50 3\n", [100.25, -17.5, 3]),
        ("l1 (a)6:7 (b)11:14", "9 -1234.5    6789\n", [-1234.5, 6789]),
        ("l1 !a!\n& !b!\n\n& ~=~ !c!", "1 2 x=3\n", [1, 2, 3]),
        ("l1 !a! !b! !c!", "1.5D+02 0.25-101 +.5\n", [150, 0.25e-101, 0.5]),
        ("l2 !a!", "page\fone\n7\n", [7]),
        ("~T (°C)~ [a]9:10", "T (°C) 21\n", [21]),
    ],
)
def test_each_instruction(read, instructions, output, values):
    assert read(f"pif ~\n{instructions}\n", output) == dict(zip("abc", values, strict=False))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows(read, encoding):
    assert read("JIF @\r\n@débit@ !é!\r\n", "x\r\ndébit 2\r\n", encoding=encoding) == {"é": 2}


def test_further_separators(read):
    assert read("pif ~\nl1 w !a! !b!", "t|1|2", separators="|") == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("instructions", "message"),
    [
        ("l1 !a!", "line 1: expected pif"),
        ("pif !\nl1", "line 1: expected pif"),
        ("pif ~\nl1\n!a!", "line 3: a line starts with"),
        ("pif ~\n~open !a!", "line 2: a marker lacks its closing ~"),
        ("pif ~\nl1 [a]9:2", "line 2: in .a.9:2"),
        ("pif ~\nl1 !a", "line 2: '!a' is no instruction"),
        ("pif ~\nl1 !a!\nl1 !A!", "line 3: a is read on line 2 too"),
    ],
)
def test_a_fault_in_the_instructions_names_its_line(read, instructions, message):
    with pytest.raises(ValueError, match=f"out.ins, {message}"):
        read(instructions, "")


@pytest.mark.parametrize(
    ("instruction", "cause"),
    [
        ("l1 !a!", "'\\*+' is not a number"),
        ("l1 w !a!", "'1.5m' is not a number"),
        ("l1 w w !a!", "the model wrote NaN"),
        ("l1 w w w", "no further word"),
        ("l1 ~x~", "the rest of the line lacks it"),
        ("l1 [a]30:40", "'' is not a number"),
        ("l1 (a)30:40", "those columns are blank"),
        ("l1 t99", "the line has only 13 characters"),
        ("l1\n& l1", "the file ends at line 2"),
    ],
)
def test_an_unreadable_output_names_both_lines(read, instruction, cause):
    with pytest.raises(ValueError, match=f"out.ins, line [34]: .* fails at line 2 of the output: {cause}"):
        read(f"pif ~\nl1\n{instruction}", "title\n**** 1.5m NaN\n")


@given(
    st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.integers(0, 4)), min_size=1, max_size=6
    )
)
def test_every_way_to_reach_a_number_gives_it_back(read, entries):
    line, steps = "row", ["l1 ~row~"]
    for place, (value, way) in enumerate(entries):
        line += f" x{place}: "
        first, last, name = len(line) + 1, len(line) + len(repr(value)), f"v{place}"
        line += repr(value)
        ways = f"~x{place}:~ !{name}!", f"w w !{name}!", f"t{first - 1} !{name}!"
        steps.append((*ways, f"[{name}]{first}:{last}", f"({name}){last}:{last}")[way])
    assert list(read("pif ~\n" + " ".join(steps), line).values()) == [value for value, _ in entries]


@given(st.text("l1w~!a[]():&t \n", max_size=25), st.text("1.a ,\n-", max_size=20))
def test_any_text_gives_numbers_or_a_plain_error(read, instructions, output):
    with contextlib.suppress(ValueError):
        assert np.isfinite(list(read("pif ~\nl1 " + instructions, output).values())).all()
