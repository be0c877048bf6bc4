"""Outputs by column and by key, each through a real process that prints the text given."""

import shutil
from datetime import date

import numpy as np
import pytest

from ampc.models import CommandModel, OutputColumn, OutputKey

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")

TABLE = "time,head\n0,10\n0.30000000000000004,13\n1,20\n"


@pytest.fixture
def read(tmp_path):
    def read(content, readers, command="cat sample", **options):
        (tmp_path / "sample").write_text(content)
        model = CommandModel(
            ["sh", "-c", command],
            files=tmp_path / "sample",
            read=readers,
            directory=tmp_path / "runs",
            **options,
        )
        return model([0.0])

    return read


def head(at, **options):
    return OutputColumn("head", match="time", at=at, **options)


def test_several_outputs_from_several_files(read):
    readers = {"head": OutputColumn("head", file="out.csv"), "peak": OutputKey("peak level")}
    outputs = read(TABLE, readers, "cp sample out.csv; echo 'Peak level: 1.5 m'")
    np.testing.assert_equal(outputs, {"head": [10, 13, 20], "peak": 1.5})


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_table_among_messages(read, delimiter):
    table = TABLE.replace(",", delimiter).replace("\n1", "\nwarning: step halved\n1")
    content = f"Solving for head over time\nhead = 3\n{table}peak = 20\nAll done\n"
    outputs = read(content, {"head": OutputColumn("head"), "peak": OutputKey("peak")})
    np.testing.assert_equal(outputs, {"head": [10, 13, 20], "peak": 20})


@pytest.mark.parametrize(
    ("content", "reader", "values"),
    [
        (TABLE + "\ntime,flow\n5,1\n", OutputColumn("head"), [10, 13, 20]),
        (TABLE, head([1, 0.3, 0, 1]), [20, 13, 10, 20]),
        (TABLE, head([0.1, 0.65, 1], interpolate=True), [11, 16.5, 20]),
        (TABLE, head([0, 0.5, None], optional=[False, True, True]), [10, np.nan, np.nan]),
        (
            "time,head\n2020-04-03 06:00,1\n",
            OutputColumn("head", match=["time"], at=[("2020-04-03T06:00",)]),
            [1],
        ),
        (
            "well,time,head\nA,0,1\nB,0,2\nA,2,3\nB,2,6\n",
            OutputColumn("head", match=["well", "time"], at=[("B", 1), ("A", 2)], interpolate=True),
            [4, 3],
        ),
        (TABLE, OutputColumn(2, match=1, at=[1]), [20]),
        ("time,head\n0.333333,1\n0.666667,2\n", head([2 / 3]), [2]),
        ("time,head\n1,20\n0,n/a\n1,20\n", head([1]), [20]),
        ("time,head\n3 Apr 2020,1\n5 Apr 2020,3\n", head([date(2020, 4, 4)], interpolate=True), [2]),
        ("time,head\n20200403,1\n20200405,3\n", head(np.array(["2020-04-05"], "datetime64[ns]")), [3]),
        ("time,head\n2020-04-03,1\n2020-04-05,3\n", head([20200405]), [3]),
        ("time,head\n03/04/2020,1\n04/03/2020,3\n", head(["2020-03-04"], dates="day-first"), [3]),
        ("time,head\nWell A,1\nb,2\nB,3\n7.0,4\n", head(["B", "b", "well a", "7"]), [3, 2, 1, 4]),
    ],
)
def test_rows_are_paired_by_time_date_or_label(read, content, reader, values):
    np.testing.assert_allclose(read(content, reader), values)


@pytest.mark.parametrize(
    ("content", "reader", "cause"),
    [
        (TABLE, head([0.5]), "no row for '0.5'.*interpolate"),
        (TABLE, head([1.5], interpolate=True), "no row for '1.5': its rows run from 0 to 1"),
        ("time,head\n1000000,1\n1000002,2\n", head([1000001]), "no row"),
        (TABLE + "1,21\n", head([1]), "several rows for '1'"),
        (TABLE + "2", head([1]), "line 5 has 1 cells"),
        ("time,head\n0,1.500\n1,2.125\n2,3.2", head([2]), "truncated"),
        ("time,head\n0,n/a\n1,2\n", head([0, 1]), "'n/a' and no number for '0'"),
        ("time,head\n0,n/a\n1,2\n", OutputColumn("head"), "line 2 has 'n/a'"),
        ("time,head\n0,*****\n", OutputColumn("head"), r"line 2 has '\*+'"),
        ("time,head\nnorth,1\n", head(["nort"]), "did you mean 'north'"),
        ("time,head\nb,1\n", head(["b", "B"]), "no row for 'B'"),
        ("time,head\n03/04/2020,1\n", head([date(2020, 4, 3)]), 'ambiguous.*set dates.*"day-first"'),
        ("time,head\n2020-04-03T00:00+02:00,1\n", head([date(2020, 4, 3)]), "time zone"),
        (TABLE, OutputColumn("haed"), "did you mean 'head'"),
        (TABLE, OutputColumn("head", file="samples"), "wrote no samples; did you mean 'sample'"),
        ("peak level = 1\n", OutputKey("peek level"), "did you mean 'peak level'"),
        ("time of peak = 1\npeak 2 = 3\n", OutputKey("peak"), "no line"),
        ("peak = 1\npeak = 2\n", OutputKey("peak"), "lines 1 and 2"),
        ("peak = 1,234\n", OutputKey("peak"), "decimals or thousands"),
        ("peak = -nan(ind)\n", OutputKey("peak"), "left a gap"),
        ("peak = n/a\n", OutputKey("peak"), "'n/a'"),
        ("peak =\n1\n", OutputKey("peak", optional=True), "not a number"),
        ("peak = 1.5 x 10^-3\n", OutputKey("peak"), "is not a number"),
        ("peak = 1.5k\n", OutputKey("peak"), "'1.5k' is not a number"),
    ],
)
def test_what_could_be_misread_is_a_failed_run(read, content, reader, cause):
    with pytest.raises(RuntimeError, match=cause):
        read(content, reader)


@pytest.mark.parametrize(
    "line",
    [
        "peak level = 1234.5",
        "  PEAK_LEVEL:1.2345D+03 m",
        "Peak level ........ : 1234,5",
        "peak level = 1 234.5",
        "time of peak level = 3 s, peak level = 1234.5; n = 2",
        "Peak Level = 3\npeak level = 1234.5",
        "n=2 peak level=1234.5",
        '{"n": 2, "peak level": 1234.5}',
        "peak level = 1.2345 E+03 m",
        "peak level = 1.2345E 03",
        "peak level = 1234.5 d",
        "1234.5",
    ],
)
def test_spellings_of_a_key(read, line):
    assert read(line + "\n", OutputKey("peak level")) == 1234.5


def test_the_count_of_the_data_shows_a_short_table_and_admits_bare_numbers(read):
    with pytest.raises(RuntimeError, match="3 rows where 4 were expected"):
        read(TABLE, OutputColumn("head"), outputs=4)
    assert read("1e1 13\n", OutputColumn("head"), outputs=2).tolist() == [10, 13]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"column": 0}, "number from 1"),
        ({"at": [1]}, "both or neither"),
        ({"match": "t", "at": ["a"], "interpolate": True}, "numbers or dates"),
        ({"match": "t", "at": [1, "a"]}, "one kind"),
        ({"match": "t", "at": [1], "optional": [True, False]}, "optional"),
        ({"dates": "dmy"}, "day-first"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        OutputColumn(**{"column": "head", **options})
