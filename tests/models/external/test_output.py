"""What a program may write, each through a real process that prints the bytes given."""

import shutil

import numpy as np
import pytest

from ampc.models import CommandModel

pytestmark = pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")

PLAIN = "1.5 -2000.0\n3e-103 4\n"
VALUES = [1.5, -2000.0, 3e-103, 4.0]


@pytest.fixture
def read(tmp_path):
    def read(content, outputs=None):
        sample = tmp_path / "sample"
        sample.write_bytes(content if isinstance(content, bytes) else content.encode())
        model = CommandModel(
            ["sh", "-c", "cat sample"], files=sample, outputs=outputs, directory=tmp_path / "runs"
        )
        return model([0.0]).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        *(PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("\ufeff" + PLAIN).encode("utf-16-be"),
        ("Température (°C)\n" + PLAIN).encode("cp1252"),
        ("温度\n" + PLAIN).encode("shift-jis"),
        "\n\n1.5 -2000.0\n  \n3e-103 4\n\n",
        "# 1 2\n1.5 -2000.0 # 7\n! 8\n% 9\n// 10\n3e-103 4 ! 11\n",
        "2024 results, run 7\n************\nu1 u2\n-----\n" + PLAIN,
        "1.5\t-2000.0\t\n3e-103\t4\t\n",
        "a,b\n1.5,-2000.0,\n,,\n3e-103, 4,\n",
        "sep=;\n1.5;-2000.0\n3e-103 ; 4\n",
        "1,5;-2000,0\n3e-103;4\n",
        "1,5\t-2000,0\n3e-103\t4\n",
        '"1.5","-2000.0"\n"3e-103","4"\n',
        '"1,5","-2000,0"\n"3e-103","4"\n',
        '"1,5",-2000\n3e-103,"4,0"\n',
        "  0.15D+01 -2.0d3\n  3.0-103  +4.\n",
        "1.5 -2.0 E+03\n3e-103 4\n",
        "1.5 -2\u202f000.0\n3e-103 4\n",
        "[1.5, −2000.0, 3e-103, 4]\n",
        "1.5\u00a0 -2000.0\n3e-103 4\n\x1a",
    ],
)
@pytest.mark.parametrize("outputs", [None, 4])
def test_spellings_of_one_table(read, content, outputs):
    assert read(content, outputs) == VALUES


def test_the_expected_count_settles_a_comma(read):
    assert read("1,5\n", 1) == [1.5]
    assert read("1,5\n", 2) == [1, 5]
    assert read('"1,5",2\n3,4\n') == [1.5, 2, 3, 4]
    assert read("1,5,7\n") == [1, 5, 7]
    assert read("1,05 2,5\n") == [1.05, 2.5]
    assert read("1,234;2,345\n") == [1.234, 2.345]


def test_the_expected_count_settles_a_title_of_mostly_numbers(read):
    assert read("grid 20 20\n1.5\n", 1) == [1.5]


def test_values_that_are_not_finite_are_read(read):
    np.testing.assert_equal(read("NaN -nan(ind) 1.0+103 -Infinity\n"), [np.nan, np.nan, 1e103, -np.inf])


@pytest.mark.parametrize("content", ["1.25 2.75 3.5", "1.0 2.0 3", "1e-05 2e-05 0.001", "1.500 2.250 10.125"])
def test_a_short_last_number_in_a_free_format_is_whole(read, content):
    assert read(content) == [float(word) for word in content.split()]


@pytest.mark.parametrize(
    ("content", "outputs", "cause"),
    [
        ("1,5\n", None, "decimal comma.*outputs=1 or outputs=2"),
        ("1,234\n", 1, "decimals or thousands"),
        ("1,000.5 2.5\n", 3, "thousands"),
        ("1.234,5;2,5\n", 2, "thousands"),
        ("1.234,5;2,5\n", None, "thousands"),
        ("", 2, "empty"),
        ("u v\n", 2, "no line of plain numbers"),
        ("1.5 2.5\n3.5", 4, "3 numbers where 4.*truncated"),
        ("1,5;2,5\n", 4, "2 numbers where 4.*truncated"),
        ("1.500E+03 2.125E+03 3.2", 3, "truncated"),
        ("1.500 2.125 3.2", 3, "truncated"),
        ("1.5e3 2.5e", 2, "line 1 has '2.5e'"),
        ("1.5 2.5\n".encode("utf-16")[:-3], 2, "not a number"),
        ("1 2 3\n", 2, "3 numbers where 2.*parse="),
        ("1.5 *****\n2.5 3.5\n", None, r"line 1 has '\*\*\*\*\*'"),
        ("1.5 NA\n2.5 3.5\n", None, "line 1 has 'NA'"),
        ("1.5 n/a\n2.5 3.5\n", 4, "line 1 has 'n/a'"),
        ("n/a\n2.5\n", 2, "line 1 has 'n/a'"),
        ("n/a\n2.5\n", None, "line 1 has 'n/a'"),
        ("u,v\nN/A,N/A\n2.5,3.5\n", 4, "line 2 has 'N/A'"),
        ("#N/A,1.5\n2.5,3.5\n", 4, "line 1 has '#N/A'"),
        ("n/a\n", 1, "line 1 has 'n/a'"),
        ("1.5\n1.#INF\n", 2, "line 2"),
        ("1.5,,2.5\n", None, "empty field"),
        (",1.5\n2.5,3.5\n", None, "empty field"),
        ("u v w\n1.5 error 2.5\n3 4 5\n", None, "line 2 has 'error'"),
        ("u v w\n1.5 error 2.5\n3 4 5\n", 6, "line 2 has 'error'"),
        ("1.5\n2.5\nsolver diverged\n", 2, "line 3 has 'solver'"),
        ("1.0-2.0\n", 1, "not a number"),
        ("nan\n", 1, "no finite number"),
    ],
)
def test_what_could_be_misread_is_a_failed_run(read, content, outputs, cause):
    with pytest.raises(RuntimeError, match=cause):
        read(content, outputs)
