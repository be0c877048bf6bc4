"""The report as a real browser shows it, and the CSV files as a spreadsheet reads them."""

import csv
import html
import json
import os
import re
import shutil
import subprocess

import attrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import ampc
from ampc.report.tables import write_draws, write_summary

MARKUP, FORMULA = '<img src=x onerror="alert(1)">', '=SUM(1,2)&"$x^$"'
DATA, FORECAST, CAUSE = "</h3><b>水位 {{7*7}}", "@peak<script>", "<i>no mesh</i>" + "x" * 300
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
# It shows the report in a frame of each width, and writes down what it sees there.
PROBE = """<iframe src="report.html" width="1280"></iframe><iframe src="report.html" width="400"></iframe>
<pre></pre><script>onload = () => document.querySelector("pre").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    text: page.body.innerText,
    tags: [...page.querySelectorAll("body *")].map(each => each.localName),
    images: [...page.images].map(each => [each.src.slice(0, 5), each.naturalWidth > 0]),
    targets: [...page.links].map(each => !!page.querySelector(each.getAttribute("href"))),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  })))</script>"""


@pytest.fixture(scope="module")
def result():
    def model(parameters):
        a, b, _ = parameters
        if b < -0.3:
            raise RuntimeError(CAUSE)
        return {DATA: a + b * np.arange(4), "flow": b, FORECAST: a + 9 * b, "later": a + b * np.arange(20)}

    prior = {MARKUP: stats.norm(), FORMULA: stats.norm(), "-fixed": 2}
    data = {DATA: [1.1, 1.4, np.nan, 2.5], "flow": 0.5}
    problem = ampc.Problem(model, prior, data, ampc.GaussianNoise(sd=0.1))
    return ampc.sample(problem, rng=0, progress=False)


def browse(path, *options):
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    command = [CHROMIUM, "--headless", "--disable-gpu", "--no-first-run", *quiet, *options]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium refuses to start as root without it.
    command += [f"--user-data-dir={path.parent / 'profile'}", path.as_uri()]
    return subprocess.run(command, capture_output=True, check=True, timeout=300).stdout.decode()


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium on PATH")
def test_a_browser_shows_every_part_with_names_as_text_and_prints_it(result, tmp_path):
    result.save(tmp_path / "result.nc")
    ampc.load(tmp_path / "result.nc").report(tmp_path / "report.html")
    (tmp_path / "probe.html").write_text(PROBE)
    dom = browse(tmp_path / "probe.html", "--allow-file-access-from-files", "--dump-dom")
    laptop, phone = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", dom, re.DOTALL)[1]))

    wanted = ["Verdict: converged", MARKUP, FORMULA, DATA, FORECAST, CAUSE, "-fixed = 2", "rng=0"]
    assert [text for text in wanted if text not in laptop["text"]] == []
    assert f"{len(result.failures)} failed" in laptop["text"]
    assert not {"b", "i", "script"} & set(laptop["tags"])
    # Two forecasts, measured against simulated, one series, prior beside posterior, and the corner plot.
    assert laptop["images"] == [["data:", True]] * 6
    assert laptop["targets"] == [True] * 6
    assert laptop["overflow"] == phone["overflow"] == 0

    browse(tmp_path / "report.html", f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 8


def test_a_bad_verdict_comes_first_and_the_users_figures_are_left_alone(tmp_path):
    problem = ampc.Problem(lambda x: np.exp(x), {"k": stats.norm()}, [2.0], ampc.GaussianNoise(sd=0.1))
    with pytest.warns(ampc.ConvergenceWarning):
        result = ampc.sample(problem, rng=0, max_runs=3, draws=50, progress=False)
    theirs, before = plt.figure(), plt.get_fignums()
    attrs.evolve(result, warnings=("Mind the <gap>.",)).report(tmp_path / "report.html")
    assert plt.get_fignums() == before and plt.gcf() is theirs
    plt.close(theirs)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Do not rely") < page.index("Mind the &lt;gap&gt;.") < page.index("<table>")
    assert "Verdict: not converged" in page and not re.search("https?:", page)


def test_a_path_that_cannot_be_written_is_named(result, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        result.report(tmp_path / "absent" / "report.html")


def test_no_name_in_a_csv_file_is_a_formula(result, tmp_path):
    tables = []
    for write in (write_draws, write_summary):
        write(result, tmp_path / "table.csv")
        with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as file:
            tables.append(list(csv.reader(file)))
    assert tables[0][0] == [MARKUP, f"'{FORMULA}"]
    assert [row[0] for row in tables[1][1:6]] == [
        MARKUP,
        f"'{FORMULA}",
        "'-fixed",
        f"'{FORECAST}",
        "later[0]",
    ]
