"""One small table, as people save it."""

import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pytest

from ampc.tables.keys import KeyColumns, Spelling
from ampc.tables.reading import read_table

CLEAN = "time,water level\n0.5,1.25\n1,\n2,-1234.5\n"
TIMES, LEVELS = [0.5, 1, 2], [1.25, np.nan, -1234.5]


def keys(table, name, **spelling):
    return list(KeyColumns(table, Spelling(**spelling)).places([name]).columns[0])


@pytest.fixture
def table(tmp_path):
    def read(content, names=("water level", "time"), **options):
        path = tmp_path / "table"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, names, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n", "\n,\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", "|", " , ")),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        CLEAN.replace("1,\n", "1,–\n").encode("cp1252"),
        *(CLEAN.replace("1,\n", f"1{gap}\n") for gap in (",n/a", ",NA", ",#N/A", ",NaN", ", ", "")),
        *(f"{title}\n{CLEAN}" for title in ("Well 7; May, 2020", "Water level,", "sep=,", "# time, in days")),
        CLEAN.replace("time,water level", ' TIME ,"Water\nLevel"'),
        CLEAN.replace("water level", "water_level\n(d),[m]"),
        CLEAN.replace("water level", "water level\ndays,metres"),
        CLEAN + "\nSource: the county, 2020\n".replace(",", ""),
        "# " + CLEAN,
        f"```\n{CLEAN}```\n",
        "time;water level\n0,5;1,25\n1;\n2;-1.234,5\n",
        "time;water level\n0,5;1,25\n1;\n2;−1\u202f234,5\n",
        'time,water level\n"0,5","1,25"\n1,\n2,"-1234,5"\n',
        '"time","water level"\n"0.5","1.25"\n"1",""\n"2","-1,234.5"\n',
        ',note,water level,time\n,,1.25,0.5\n,"dry, or\nfrozen",,1\n,,-1.2345D+03,2\n',
        "time   water level\n------------------\n0.5  1.25\n1 n/a\n2  -1234.5\n",
        {
            "notes": [["none"]],
            "data": [["Wells"], [], ["Time", "water level"], [0.5, 1.25], [1], [2, "-1234.5"]],
        },
    ],
    ids=lambda content: repr(content)[:70],
)
def test_spellings_of_one_table(table, content):
    read = table(content)
    assert keys(read, "time") == TIMES
    np.testing.assert_equal(read.numbers("water level"), LEVELS)


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("x\n1,5\n2,25\n", [1.5, 2.25]),
        ('X\n\nx\n1.5\n""\n\n2\n', [1.5, np.nan, 2]),
        ("t;x\n1;1,234\n2;2,345\n", [1.234, 2.345]),
        ("t;x\n1;1.234\n2;2.345\n", [1.234, 2.345]),
        ("t;x\n1;1.234\n2;2.345,5\n", [1234, 2345.5]),
        ('t,x\n1,"1,234"\n2,2.5\n', [1234, 2.5]),
        ("t\tx\n0,5\t1,234\n", [1.234]),
        ("X,x\n1,2\n", [2]),
        ("well,x\n#1,2\nNA,3\nW3,\n", [2, 3, np.nan]),
    ],
)
def test_the_rest_of_a_table_settles_a_doubt(table, content, values):
    np.testing.assert_equal(table(content, ["x"]).numbers("x"), values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('t,x\n1,"1,234"\n', "line 2 has '1,234'.*decimals or thousands"),
        ("t;x\n0,5;1.234\n", "decimals or thousands"),
        ("t;x\n1;987\n2;1.234\n", "line 3.*decimals or thousands"),
        ("t;x\n1;1,5\n2;2.5\n3;3,5\n", "line 3 has '2.5'.*decimal mark"),
        ("t,x\n1,1,5\n", "line 2 has 3 cells.*decimal comma"),
        ("t,x,\n1,1,5,\n", "line 2 has 4 cells"),
        ("t x y\n1 2 3\n2 3\n", "line 3 has 2 cells"),
        ("t,x\n1,<0.1\n", "detection limit"),
        ("t,x\n1,1.5 m\n", "line 2 has '1.5 m'"),
        ("t,x\n1,#DIV/0!\n", "#DIV/0!"),
        ("x\n1.5\ndry\n", "line 3 has 'dry'"),
        ("well,x\nW1,dry\nW2,2\n", "line 2 has 'dry'"),
        ('t,x,note\n1,2,"a\n3,4,b\n', "line 2 opens a quote"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("Title\nt,xx\n1,2\n", r"no column 'x' in \['t', 'xx'\]; did you mean 'xx'"),
        ("1,2\n", "no header"),
        ("t,x\n", "no rows"),
        ("\n", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(9), r"\.xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        ({"a": [["x"], ["=1+1"]]}, "row 2.*formula"),
        ({"a": [["x"], [datetime(2020, 5, 1)]]}, "holds as a date"),
        ({"a": [["x"], [1]], "b": [["x"], [2]]}, "choose one with sheet"),
    ],
    ids=lambda each: repr(each)[:40],
)
def test_what_could_be_misread_is_refused(table, content, cause):
    with pytest.raises(ValueError, match=cause):
        table(content, ["x"]).numbers("x")


def test_settings_settle_what_the_file_cannot(table):
    assert table('x\n"1,234"\n', ["x"]).numbers("x", ",") == 1.234
    assert table('x\n"1,234"\n', ["x"]).numbers("x", ".") == 1234
    assert np.isnan(table("x\n-9999.0\nDry\n", ["x"]).numbers("x", missing=[-9999.0, "dry"])).all()
    assert keys(table("x\n03/04/2020\n", ["x"]), "x", dates="month-first") == [datetime(2020, 3, 4)]
    book = {"a": [["x"], [1]], "Run 2": [["x"], [2]]}
    assert table(book, ["x"], sheet="run 2").numbers("x") == table(book, ["x"], sheet=2).numbers("x") == 2
    with pytest.raises(ValueError, match="did you mean 'Run 2'"):
        table(book, ["x"], sheet="Rn 2")


@pytest.mark.parametrize("content", ["0.5 1.25\n1 2\n", "A title\n0.5,1.25\n1,2\n", "t;x\n0,5;1,25\n1;2\n"])
def test_columns_by_number(table, content):
    assert table(content, [2, 1]).numbers(2).tolist() == [1.25, 2]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%m/%d/%y",
        "%d.%m.%Y",
        "%d-%m-%Y",
        "%d %b %Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%a, %d %B %Y",
        "%d%b%Y",
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S %p",
    ],
)
def test_spellings_of_dates(table, spelling):
    days = [datetime(2020, 4, 3), datetime(2020, 4, 13, 15 if ":" in spelling else 0)]
    assert keys(table("\n".join(["t", *(f'"{day:{spelling}}"' for day in days)]), ["t"]), "t") == days


def test_time_zones_are_kept(table):
    times = keys(table("t\n2020-04-03T12:00Z\n2020-04-03 14:00:00+02:00\n", ["t"]), "t")
    assert times == [datetime(2020, 4, 3, 12, tzinfo=UTC)] * 2


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("01/01/2020 03/04/2020", "line 3 has '03/04/2020'.*2020-04-03 or 2020-03-04"),
        ("13/04/2020 14/04/2020 04/15/2020", "line 4.*order of the others"),
        ("2020-02-27 2020-02-28 2020-02-30", "line 4.*no date"),
    ],
)
def test_doubtful_dates_are_refused(table, cells, cause):
    with pytest.raises(ValueError, match=cause):
        keys(table("\n".join(["t", *cells.split()]), ["t"]), "t")


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(101_000_000)
    with pytest.raises(ValueError, match="101 MB, and the limit is 100 MB"):
        read_table(tmp_path / "large.csv", ["x"])
    monkeypatch.setattr("ampc.tables.files.LARGEST_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2 * 10**6))
    with pytest.raises(ValueError, match="unpacked, it has 2 MB"):
        read_table(tmp_path / "packed.xlsx", ["x"])
