from xml.etree import ElementTree

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampc._support.words import rounded


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (0.54712, 0.063, "0.547"),
        (1000.00001, 2e-6, "1000.0000100"),
        (1.2345e-15, 3e-17, "1.234e-15"),
        (1.2345e12, 3e10, "1.234e+12"),
        (12345.6, 250, "12350"),
        (-1e-9, 0.5, "0.00"),
        (3.0, 0.0, "3"),
        (np.inf, np.nan, "inf"),
    ],
)
def test_digits_suit_the_spread(value, spread, text):
    assert rounded(value, spread) == text


@given(st.floats(-1e200, 1e200), st.floats(1e-200, 1e200))
def test_rounding_loses_a_twentieth_of_the_spread_at_most(value, spread):
    assert abs(float(rounded(value, spread)) - value) <= 0.0501 * spread + 2e-15 * abs(value)


def test_the_table_gives_the_closed_form(result, line):
    mean, covariance = line.posterior()
    (row,) = [text.split()[1:] for text in result.summary().splitlines() if text.startswith("b ")]
    sd = np.sqrt(covariance[1, 1])
    expected = [mean[1], sd, mean[1] - 1.96 * sd, mean[1] + 1.96 * sd, 1.0]
    assert [float(cell) for cell in row[:5]] == pytest.approx(expected, abs=0.15 * sd)
    assert 3000 < int(row[5].replace(",", "")) < 5000


def test_the_summary_says_what_happened(result):
    summary = result.summary()
    assert summary.startswith("Converged.") and repr(summary) == str(summary)
    for part in (
        "13 (offline 5, check 8)",
        "KL divergence",
        "Hellinger",
        "-7.123 +/- 0.040",
        "1 of the 20",
    ):
        assert part in summary


def test_names_stay_text(concluded, line):
    names = ("<script>&$x$", "é/温度")
    result = concluded(line.problem(names), line.draws(), notes=("<b>",))
    page = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
    assert tuple(cell.text for cell in page.iterfind(".//tbody/tr/th")) == names
    assert "Note: <b>" in page.itertext()
    first, second = (text for text in result.summary().splitlines() if text.startswith(names))
    assert len(first) == len(second) + 2  # two characters are double width


def test_a_row_of_large_numbers_keeps_to_one_notation(result):
    draws = np.resize([2.5e6 - 7.5e4, 2.5e6 + 7.5e4], result.draws.shape[:2])
    summary = attrs.evolve(result, draws=np.stack([draws, draws], axis=-1)).summary()
    (row,) = [text.split()[1:5] for text in summary.splitlines() if text.startswith("b ")]
    assert row == ["2.500e+06", "7.5e+04", "2.425e+06", "2.575e+06"]


def test_an_evidence_without_an_error_says_so(result):
    assert "-7.1 (error not estimated)" in attrs.evolve(result, log_evidence_error=np.nan).summary()
