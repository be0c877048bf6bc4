"""A project goes through random edits, and each result is held to its closed form.

AMPC_EDITS=200 makes that many projects of each kind, with twice the edits, for a longer search.
"""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from fixtures.edits import LAST_TIME, NAMES, Project
from fixtures.job_files import needs_awk
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ampc.store.store import JobStore

PROJECTS = int(os.environ.get("AMPC_EDITS", 2))


class Edits(RuleBasedStateMachine):
    """`spares` says that the edit leaves every run of the last job a true run, with all its outputs."""

    def __init__(self, kind, options):
        super().__init__()
        self.project, self.options = Project(kind, Path(tempfile.mkdtemp())), options
        self.spares = False

    def teardown(self):
        shutil.rmtree(self.project.folder)

    @invariant()
    def the_result_is_the_closed_form(self):
        store = JobStore(self.project.folder / "runs.db")
        before = len(store.runs()) if self.spares else 0
        self.project.run(store, **self.options)
        if self.spares and not self.options:
            assert store.runs().phases[before:].count("survey") == 0
        self.spares = False

    @precondition(lambda self: len(set(self.project.times) - self.project.blank) > 3)
    @rule(place=st.integers(0, LAST_TIME), blank=st.booleans())
    def take_out_a_datum(self, place, blank):
        times = self.project.times
        if blank:
            self.project.blank.add(times[place % len(times)])
        else:
            del times[place % len(times)]
        self.spares = True

    @rule(time=st.integers(0, LAST_TIME))
    def add_a_datum(self, time):
        self.spares = self.project.kind == "program" or time in self.project.times
        self.project.blank.discard(time)
        self.project.times += [time] * (time not in self.project.times)

    @rule(shuffler=st.randoms())
    def reorder_rows_and_parameters(self, shuffler):
        shuffler.shuffle(self.project.times)
        shuffler.shuffle(self.project.order)
        self.spares = True

    @rule(name=st.sampled_from(NAMES[1:]), value=st.sampled_from([0.02, 0.5]))
    def fix_a_parameter(self, name, value):
        self.project.fixed[name] = value

    @rule()
    def free_the_parameters(self):
        self.project.fixed.clear()

    @rule(width=st.sampled_from([0.5, 1.0, 3.0]), sd=st.sampled_from([0.05, 0.1]))
    def change_the_prior_and_the_noise(self, width, sd):
        self.project.width, self.project.sd, self.spares = width, sd, True

    @rule(gain=st.sampled_from([1.0, 1.02, 0.7]))
    def edit_the_solver(self, gain):
        self.project.remark += 1
        self.project.gain, self.spares = gain, gain == self.project.gain

    @rule(horizon=st.sampled_from([None, 10.0, 20.0]))
    def edit_the_forecast(self, horizon):
        self.project.horizon, self.spares = horizon, True


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore::ampc.CalibrationWarning", "error:Replay"
)  # A wrong fixed value fits badly.
@pytest.mark.parametrize(
    ("kind", "options", "edits"),
    [
        ("function", {}, 6),
        ("labels", {}, 6),
        pytest.param("program", {}, 6, marks=needs_awk),
        ("labels", {"sampler": None}, 2),
    ],
)
def test_every_result_is_right_whatever_the_edits(kind, options, edits):
    run_state_machine_as_test(
        lambda: Edits(kind, options),
        settings=settings(
            max_examples=PROJECTS,
            stateful_step_count=edits if PROJECTS == 2 else 2 * edits,
            derandomize=True,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
