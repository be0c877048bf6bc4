import numpy as np
import pytest

from ampc.diagnostics.check import Check
from ampc.diagnostics.history import Search
from ampc.diagnostics.verdict import judge

SEARCH = Search(depth="standard", settled=True, costs=(), modes=(), masses=())


def check(spread, runs=12):
    return Check(np.linspace(-spread, spread, runs), np.zeros(runs))


def verdict(r_hat=1.0, size=4000.0, check=check(0.01), **more):  # noqa: B008
    return judge(["a", "b"], np.array([1.0, r_hat]), np.array([4000.0, size]), check, **more)


@pytest.mark.parametrize(
    "case", [{}, {"r_hat": 1.0099}, {"size": 400}, {"check": None}, {"out_of_runs": True}], ids=str
)
def test_converged(case):
    assert verdict(**case).converged
    assert verdict(**case).message.startswith("Converged.")


@pytest.mark.parametrize(
    ("case", "reason", "remedy"),
    [
        ({"r_hat": 1.01}, "R-hat is 1.010 for b", "Raise draws"),
        ({"size": 399.9}, "effective size is 399 for b", "Raise draws"),
        ({"r_hat": np.inf, "size": 0}, "never moved", "Raise draws"),
        ({"r_hat": np.nan}, "cannot be judged", "Raise draws"),
        ({"size": np.nan}, "cannot be judged", "Raise draws"),
        ({"check": check(1.0)}, "failed its check", "exact=True"),
        ({"check": check(0.0, runs=0)}, "unchecked", "more runs"),
        ({"check": check(0.0, runs=7)}, "it had 7", "more runs"),
        ({"check": Check([0] * 9 + [np.inf], [0] * 10)}, "1 of the 10", "result.failures"),
        ({"check": None, "faults": ["Too slow. Raise timeout."]}, "Too slow.", "Raise timeout"),
    ],
)
def test_each_reason_comes_with_its_remedy(case, reason, remedy):
    found = verdict(**case)
    assert not found.converged
    assert found.message.index(reason) < found.message.index(remedy)


def test_every_reason_is_given():
    assert len(verdict(r_hat=1.2, size=30, check=check(1.0), faults=["A fault."]).message.splitlines()) == 5


def test_running_out_of_runs_leads_and_is_the_only_remedy():
    first, second = verdict(check=check(1.0), out_of_runs=True, search=SEARCH).message.splitlines()
    assert "Raise max_runs" in first and "store=" in first
    assert "failed its check" in second and "exact" not in second


@pytest.mark.parametrize("r_hat", [1.0, 1.2])
def test_a_sampler_that_made_no_search_says_so_whatever_its_verdict(r_hat):
    assert "made no search for other modes" in verdict(r_hat).message
    assert "no search" not in verdict(r_hat, search=SEARCH).message
