"""Tables as simulators and loggers write them, each in a job whose program prints a given text."""

import shutil
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from scipy import stats

import ampc

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")

JOB = """
[model]
command = ["sh", "-c", "cat output"]
files = ["output"]
[parameters]
k = {{ prior = "normal", mean = 0, sd = 1 }}
[data.x]
file = "data"
{keys}
"""
ON_TIME, ON_DATE, JOINED = 'match = "t"\n', 'match = "date"\n', "interpolate = true\n"
WELLS = 'match = ["well", "date"]\n'
MEAN, SUM = 'aggregate = "mean"\n', 'aggregate = "sum"\n'


def rows(start, count, unit="D", prefix=""):
    """Rows whose values count from 1."""
    times = np.datetime64(start) + np.arange(count).astype(f"timedelta64[{unit}]")
    return "".join(f"{prefix}{time},{value}\n" for value, time in enumerate(times, 1))


DAILY = "date,x\n" + rows("2020-05-01", 61)
HOURLY = "date,x\n" + rows("2020-05-01T00:00", 48, "h")
IN_UTC = HOURLY.replace(":00,", ":00Z,")


@pytest.fixture
def job(tmp_path):
    def job(data, keys="", output=""):
        if not isinstance(data, str):
            data(tmp_path / "data")
        else:
            (tmp_path / "data").write_text(data, encoding="utf-8")
        (tmp_path / "output").write_text(output, encoding="utf-8")
        noise = "" if "noise" in keys else "noise = { sd = 1 }"
        (tmp_path / "job.toml").write_text(JOB.format(keys=keys + noise))
        return ampc.read_job(tmp_path / "job.toml")[0]

    return job


@pytest.fixture
def paired(job):
    return lambda *arguments: job(*arguments).model(np.zeros(1))["x"].tolist()


SWAT = """\
 SWAT model, rev. 670

       RCH   MON  FLOW_INcms SED_OUTtonsSEDCONCmg/kg       TOT P
REACH    1     3  0.7500E+01  0.1000E+03  0.2500E-01  0.2000E+00
REACH    1     4  0.8500E+01  0.2000E+03  0.3500E-01  0.3000E+00
"""
RDB = """\
# Data for the following 1 site(s) are contained in this file
agency_cd\tsite_no\tdatetime\ttz_cd\tx
5s\t15s\t20d\t6s\t14n
USGS\t01646500\t2020-05-01 00:00\tEDT\t7.5
USGS\t01646500\t2020-05-01 06:00\tEST\t8.5
"""
LOGGER = """\
"TOA5","Station 4","CR1000","1234"
"TIMESTAMP","RECORD","x"
"TS","RN","Deg C"
"","","Avg"
"2020-05-01 06:00:00",0,7.5
"2020-05-01 07:00:00",1,"NAN"
"2020-05-01 08:00:00",2,8.5
"""


@pytest.mark.parametrize(
    ("data", "column", "values"),
    [
        ("     ID FLOW TOT P\nUNIT  3  7.5   0.2\nUNIT  4  8.5   0.3\n", "FLOW", [7.5, 8.5]),
        ("     ID FLOW TOT P\nUNIT  3  7.5   0.2\n", "TOT P", [0.2]),
        (SWAT, "FLOW_INcms", [7.5, 8.5]),
        (SWAT, "SEDCONCmg/kg", [0.025, 0.035]),
        ("date              a   x   TOT P\n2020-05-01 06:00  1   7.5 0.2\n", "x", [7.5]),
        ("date a x TOT P\n2020-05-01 06:00 1 7.5 0.2\n", "TOT P", [0.2]),
        (
            "site         a    x\nWell 2            7.5\nBig Creek    1\nAsh          2    8.5\n",
            "x",
            [7.5, np.nan, 8.5],
        ),
        (
            "   t     a     x\n   1  1.50 -7.50\n   2  1.50-18.50\n   3  1.50-28.50\n",
            "x",
            [-7.5, -18.5, -28.5],
        ),
        ('"day" "x"\n"1" 2 330.5\n"2" 4 331\n', "x", [330.5, 331]),
        ('"x"\n"1" 330.5\n"2" 331\n', "x", [330.5, 331]),
        ('"day","x"\n"1",2,330.5\n', "x", [330.5]),
        ("   day      x\n0    2  330.5\n1    4  331.0\n", "x", [330.5, 331]),
        ("t\t\ta\tx\n1\t2\t7.5\n", "a", [2]),
        (RDB, "x", [7.5, 8.5]),
        (LOGGER, "x", [7.5, np.nan, 8.5]),
        ("t    x\n0    1.5 E-03\n1    2.5 E-03\n", "x", [0.0015, 0.0025]),
        ("t,x\n-,-\n1,7.5\n", "x", [7.5]),
        ("t,x\n1,-nan(ind)\n2,1.5 E-03\n", "x", [np.nan, 0.0015]),
        (",".join(f"c{n}" for n in range(8000)) + "\n" + ",".join(map(str, range(8000))), "c7999", [7999]),
        (" ".join(f"c{n}" for n in range(8000)) + "\n" + " ".join(map(str, range(8000))), "c7998", [7998]),
    ],
    ids=lambda each: repr(each)[:30],
)
def test_data_are_what_a_person_would_read(job, data, column, values):
    np.testing.assert_equal(job(data, f'column = "{column}"\n').data, values)


@pytest.mark.parametrize(
    ("data", "keys", "cause"),
    [
        ("day x\n1 2 330.5\n", "", "line 1 has 2 words, and the rows under it have 3.*columns' numbers"),
        ("x\n2 330.5\n", "", "line 2 has '2 330.5'.*one number or two"),
        ("ID  x  TOT P\nUNIT  3  7.5  0.2\n", "", "line 1 can be matched to the cells under it in two ways"),
        ("well t x\nAsh 1 4\nOld Mill Pond 2 5\n", "", "line 3 has 5 cells"),
        ("Date,Time,x\n2020-05-01,06:00,1\n", 'match = "Date"\n', r'line 2.*set match = \["Date", "Time"\]'),
        ("t    x\n0  < 1.5\n", "", "detection limit"),
        ("date,time,x\n2020-05-01,0600,1\n", ON_DATE, r'set match = \["date", "time"\]'),
        ("date,zone,x\n2020-05-01 06:00,BST,1\n", ON_DATE, "line 2 has 'BST'.*set zone = "),
        ("date,x,hour\n2020-05-01,1,6\n", ON_DATE, r'set match = \["date", "hour"\]'),
        ("date,x\n2020-05-01 06:00Z,1\n2020-05-01 07:00,2\n", ON_DATE, "line 3.*time zone.*set zone = "),
        ("date,tz,x\n2020-05-01 06:00,IST,1\n", ON_DATE, "line 2 has 'IST'.*set zone = "),
        ("date,x\n2020-10-25 02:30,1\n", ON_DATE + 'zone = "Europe/Berlin"\n', "skips or repeats"),
        (
            "date,x\n24-01-30,1\n",
            ON_DATE,
            '2030-01-24 or 2024-01-30: set dates = "day-first" or "year-first"',
        ),
        (
            "date,x\n"
            + "".join(f"{d},1\n" for d in ("13/05/20", "14/04/20", "15/06/20", "16/04/20", "17/05/20")),
            ON_DATE,
            "ambiguous",
        ),
        ("well,date,x\n,2020-05-01,1\n", WELLS, "line 2 has nothing in the column 'well'"),
        ("date,x\n2020-05,1\n", ON_DATE + MEAN + JOINED, "aggregate: it does not go with interpolate"),
        ("date,x\n2020-05,1\n", ON_DATE + 'zone = "Mars"\n', "zone: expected a time zone"),
        ("date,x\n2020-05,1\n", "match = []\n", "match: expected a name"),
    ],
    ids=lambda each: repr(each)[:30],
)
def test_data_with_two_readings_are_refused_with_the_way_out(job, data, keys, cause):
    with pytest.raises(ValueError, match=cause):
        job(data, keys)


LONG = "date,well,x\n2020-05-01,W1,10\n2020-05-01,W3,30\n2020-05-05,W1,14\n2020-05-05,W3,38\n"
EVENT = "t,x\n0,0\n1,10\n1,50\n2,70\n"
LAMMPS = """\
Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes
   t          x
     0   1.5
WARNING: Bond/angle/dihedral extent > half of periodic box length
    50   2.5
Loop time of 0.51 on 1 procs for 50 steps with 4000 atoms

99.5% CPU use with 1 MPI tasks
4000 atoms
Dangerous builds:
25 7
"""


@pytest.mark.parametrize(
    ("data", "keys", "output", "values"),
    [
        ("well,date,x\nw3,5 May 2020,0\nW1,1 May 2020,0\n", WELLS, LONG, [38, 10]),
        ("well,date,x\nW3,2020-05-02,0\nW1,2020-05-04,0\n", WELLS + JOINED, LONG, [32, 13]),
        (
            "t,layer,x\n1,2,0\n",
            'match = ["t", "layer"]\n' + JOINED,
            "t,layer,x\n0,1,0\n2,1,0\n0,2,4\n2,2,8\n",
            [6],
        ),
        (
            "well,screen,x\nA,deep,0\n",
            'match = ["well", "screen"]\n',
            "well,screen,x\nA,top,1\nA,deep,2\n",
            [2],
        ),
        (
            "Date,Time,x\n1 May 2020,6:00 PM,0\n",
            'match = ["Date", "Time"]\noutput_match = "date"\n',
            HOURLY,
            [19],
        ),
        (
            "date,x\n2020-05-01 06:00,0\n",
            ON_DATE + 'output_match = ["day", "time"]\n' + JOINED,
            "day time x\n2020-05-01 00:00 0\n2020-05-01 24:00 8\n",
            [2],
        ),
        (
            "date,x\n2020-05-02,0\n",
            ON_DATE + 'output_match = ["yr", "mon", "day"]\n',
            "mon day yr x\n5 1 2020 1\n5 2 2020 2\n",
            [2],
        ),
        (
            "date,x\n2020-03-01,0\n",
            ON_DATE + 'output_match = ["year", "doy"]\n',
            "year doy x\n2020 60 1\n2020 61 2\n",
            [2],
        ),
        (RDB, 'match = "datetime"\noutput_match = "date"\n', IN_UTC, [5, 12]),
        (
            RDB,
            'match = "datetime"\noutput_match = "date"\noutput_zone = "-05:00"\n' + JOINED,
            HOURLY.replace("date,x\n", "date,x\n2020-04-30T22:00,-1\n"),
            [0, 7],
        ),
        (
            '"date, GMT+02:00",x\n2020-05-01 06:00,0\n',
            'match = "date, GMT+02:00"\noutput_match = 1\n',
            IN_UTC,
            [5],
        ),
        ("date,x\n2020-05-01 06:00,0\n", ON_DATE + 'zone = "Europe/Berlin"\n', IN_UTC, [5]),
        ("date,x\n20200501T120000Z,0\n", ON_DATE, IN_UTC, [13]),
        ("date,x\n2020-06,0\n2020-05,0\n", ON_DATE + MEAN, DAILY, [46.5, 16]),
        ("date,x\nMay 2020,0\n", ON_DATE + SUM, DAILY, [31 * 16]),
        ("date,x\n2020-05-31,0\n2020-06-30,0\n", ON_DATE + MEAN, DAILY, [16, 46.5]),
        ("date,x\n2020-05-01,0\n2020-05-02,0\n", ON_DATE + MEAN, HOURLY, [12.5, 36.5]),
        ("date,x\n2020-05-01,0\n", ON_DATE + MEAN + 'period = "day"\n', HOURLY, [12.5]),
        ("date,x\n2020,0\n", ON_DATE + SUM, "date,x\n" + rows("2019-12", 14, "M"), [sum(range(2, 14))]),
        (
            "well,date,x\nB,2020-05,0\n",
            WELLS + MEAN,
            "well,date,x\n" + rows("2020-05-01", 31, prefix="A,") + rows("2020-04-30", 40, prefix="B,"),
            [17],
        ),
        ("date,x\n2020-06,0\n", ON_DATE, "date,x\n2020-05-31,1\n2020-06-30,2\n", [2]),
        ("date,x\n2020-05-02,0\n", ON_DATE + JOINED, HOURLY, [25]),
        ("date,x\n2024-01-30,0\n", ON_DATE, "date,x\n24-01-29,1\n24-01-30,2\n", [2]),
        ("date,x\n" + rows("2020-05-29", 5).replace("2020", "20"), ON_DATE, DAILY, [29, 30, 31, 32, 33]),
        (
            "date,x\n24-01-30,0\n",
            ON_DATE + 'dates = "year-first"\n',
            "date,x\n2024-01-30,1\n2030-01-24,2\n",
            [1],
        ),
        ("date,x\n03-Apr-65,0\n", ON_DATE, "date,x\n1965-04-03,1\n2065-04-03,2\n", [1]),
        ("date,x\n2065-04-03,0\n", ON_DATE, "date,x\n03-Apr-65,1\n", [1]),
        (
            "date,x\n" + "".join(f"03-Apr-{year},0\n" for year in range(20, 91, 5)),
            ON_DATE,
            "date,x\n" + "".join(f"{year}-04-03,{year}\n" for year in range(1900, 2100)),
            [*range(1920, 1991, 5)],
        ),
        ("t,x\n0.5,0\n1.5,0\n", ON_TIME + JOINED, EVENT, [5, 60]),
        ("t,x\n3600,0\n", ON_TIME + JOINED, "t,x\n0,1\n3540,2\n3599.7,3\n", [3]),
        (
            "date,x\n2020-05-01 06:00,0\n",
            ON_DATE,
            "date,x\n2020-05-01 05:59:00,1\n2020-05-01 05:59:59.6,2\n",
            [2],
        ),
        ("t,x\ninf,0\n0.5,0\n", ON_TIME + JOINED, "t,x\n0,1\n1,3\nInf,9\n", [9, 2]),
        ("t,x\n1,0\n", ON_TIME, "t,x\n0,1\n1,2\n12 steps taken, 3 rejected\n", [2]),
        ("date,time,x\n2020-05-01,0600,0\n", 'match = ["date", "time"]\noutput_match = 1\n', HOURLY, [7]),
        ("t,x\n25,0\n", ON_TIME + JOINED, LAMMPS, [2]),
        ("t,x\n1,0\n", ON_TIME, "t x\n0 1\n1 2\n\niteration residual\n1 0.5\n", [2]),
    ],
    ids=lambda each: repr(each)[:30],
)
def test_each_datum_gets_its_own_output(paired, data, keys, output, values):
    assert paired(data, keys, output) == pytest.approx(values)


@pytest.mark.parametrize(
    ("data", "keys", "output", "cause"),
    [
        ("t,x\n1,0\n", ON_TIME + JOINED, "t x\n0 1\n1*******\n2 3\n", "line 3.*overflows"),
        ("t,x\n1,0\n", ON_TIME + JOINED, "t x\n0 1\n*******2\n2 3\n", "line 3.*overflows"),
        ("t,x\n1,0\n", ON_TIME + JOINED, "     t x\nUNIT 0 1\nUNIT 1****\nUNIT 2 3\n", "line 3"),
        (
            "t,x\n1,0\n",
            ON_TIME + JOINED,
            "t x\n0 1\nwarning: slow\n1\nwarning: slow\n2 3\n",
            "line 4 has 1 cells",
        ),
        ("t,x\n1,0\n", ON_TIME + JOINED, "t x\n0 1\nnan(ind) 2\n2 3\n", r"line 3 has 'nan\(ind\)'"),
        (
            "t,x\n1,0\n",
            ON_TIME + JOINED,
            "x t\n1 0\n-nan(ind) 1\n3 2\n",
            r"'-nan\(ind\)' and no number for '1'",
        ),
        ("t,x\n0,0\n", ON_TIME, "t,x\n0,1\n*****,2\n", "line 3.*overflows"),
        ("x\n0\n0\n", "output_column = 2\n", "*****1.0\n1 2\n2 3\n", "line 1.*overflows"),
        ("t,x\n1,0\n", ON_TIME + JOINED, EVENT, "several rows for '1'"),
        ("t,x\n3601,0\n", ON_TIME + JOINED, "t,x\n0,1\n3540,2\n3599.7,3\n", "no row for '3601'"),
        ("date,x\n2020-05-02,0\n", ON_DATE + JOINED, LONG, "match the column that tells them apart"),
        ("well,date,x\nW3,2020-05-06,0\n", WELLS + JOINED, LONG, "no row for 'W3, 2020-05-06': its rows run"),
        ("well,date,x\nW33,2020-05-01,0\n", WELLS, LONG, "no row for 'W33, 2020-05-01'; did you mean 'W3'"),
        ("date,x\n2020-05,0\n", ON_DATE, DAILY, "rows in the month '2020-05': set aggregate to \"mean\" or"),
        ("date,x\n2020-05,0\n", ON_DATE + JOINED, DAILY, "set aggregate"),
        ("date,x\n2020-05-02,0\n", ON_DATE, HOURLY, "rows in the day '2020-05-02': set aggregate"),
        (
            "date,x\n2020-06,0\n",
            ON_DATE + MEAN,
            "date,x\n" + rows("2020-05-01", 60),
            "only a part of the month",
        ),
        (
            "date,x\n2020-05,0\n",
            ON_DATE + MEAN,
            "date,x\n" + rows("2020-05-02", 60),
            "only a part of the month",
        ),
        ("date,x\n2020-05-01,0\n", ON_DATE + MEAN, HOURLY, 'its day or its month: set period to "day" or'),
        ("date,x\n2020-05-01 06:00,0\n", ON_DATE, IN_UTC, "only one has a time zone.*in a job file, zone"),
        (RDB, 'match = "datetime"\noutput_match = "date"\n', HOURLY, "only one has a time zone.*output_zone"),
        (
            "date,x\n2020-05-01,0\n",
            ON_DATE,
            "date time x\n2020-05-01 06:00 1\n",
            r'output_match\) to \["date", "time"\]',
        ),
    ],
    ids=lambda each: repr(each)[:30],
)
def test_an_output_that_could_be_misread_fails_the_run(paired, data, keys, output, cause):
    with pytest.raises(RuntimeError, match=cause):
        paired(data, keys, output)


@pytest.mark.slow
def test_errors_are_correlated_within_each_site_alone(job):
    data = "well,date,x\nA,2020-05-01,1\nB,2020-05-01,2\nA,2020-05-03,3\nB,2020-05-02,-1\n"
    problem = job(data, WELLS + "noise = { sd = 1, autocorrelation = 0.5 }")
    covariance = np.eye(4)
    covariance[0, 2] = covariance[2, 0] = 0.25
    covariance[1, 3] = covariance[3, 1] = 0.5
    exact = stats.multivariate_normal(cov=covariance).logpdf([1, 2, 3, -1])
    assert problem.likelihood.log_likelihood(np.zeros((1, 4))) == pytest.approx(exact)


def workbook(sheets, merge=None, edit=None):
    """A function that writes it. A sheet whose name starts with a point is hidden."""

    def write(path):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, content in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title.startswith(".") else "visible"
            for row in content:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.active = len(sheets) - 1
        book.save(path)
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, edit(text) if edit else text)

    return write


def test_a_formula_that_holds_0_counts_only_if_a_spreadsheet_computed_it(job):
    def stored(text):
        return text.replace("<v />", "<v>0</v>").replace("<v></v>", "<v>0</v>").replace("<v/>", "<v>0</v>")

    sheets = {"a": [["x"], [1], ["=1-1"]]}
    with pytest.raises(ValueError, match=r"row 3 has '=1-1'.*no spreadsheet has computed"):
        job(workbook(sheets, edit=stored))
    computed = workbook(sheets, edit=lambda text: stored(text).replace('fullCalcOnLoad="1"', ""))
    assert job(computed).data.tolist() == [1, 0]


def test_hidden_sheets_are_read_only_by_name(job):
    book = workbook({".old": [["x"], [1]], "new": [["x"], [2]]})
    assert [job(book, keys).data[0] for keys in ("", "sheet = 1\n", 'sheet = ".old"\n')] == [2, 2, 1]


def test_a_merged_label_serves_each_row_and_a_merged_value_is_explained(job, paired):
    sheets = {"a": [["well", "date", "x"], ["W3", date(2020, 5, 1), 1], ["W3", datetime(2020, 5, 5), 1]]}
    assert paired(workbook(sheets, "A2:A3"), WELLS, LONG) == [30, 38]
    with pytest.raises(ValueError, match=r"row 2 has '1'.*merged over several rows"):
        job(workbook(sheets, "C2:C3"), WELLS)
