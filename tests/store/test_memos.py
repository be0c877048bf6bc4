import pytest


@pytest.fixture
def noting(job, curve, climber, tmp_path):
    """Runs a job that saves a value before its runs and another after them, and gives what it recalled."""

    def noting(value, model=curve, drift=0.0, this_call=False, **options):
        recalled = []

        class Noting(climber):
            def _run(self, job):
                job.evaluator.remember("state", "begun", this_call=this_call)
                outcome = super()._run(job)
                job.evaluator.remember("state", value, this_call=this_call)
                recalled.append(job.evaluator.recalled("state", this_call=this_call))
                return outcome

            def _centre(self, job):
                return super()._centre(job) + drift

        job(model, sampler=Noting(3), **{"store": tmp_path / "runs.db"} | options)
        return recalled[-1]

    return noting


def test_a_job_recalls_the_latest_earlier_job_on_its_problem(noting, problem_of, curve):
    assert noting({"modes": [1.5]}) is None
    assert noting("other data", problem_of(curve, data=[0.0, 0.0, 1.0])) is None
    assert noting("second", batch=2) == {"modes": [1.5]}
    assert noting("third", rng=1) == "second"
    assert noting("no store", store=None) is None


def test_a_replay_recalls_what_the_job_first_did(noting):
    noting("first")
    assert noting("second", rng=1) == "first"
    assert noting("changed") is None
    assert noting("second", rng=1) == "first"


@pytest.mark.filterwarnings("ignore::ampc.CalibrationWarning")
@pytest.mark.parametrize("this_call", [False, True])
def test_the_last_value_survives_a_replay_that_diverges(noting, this_call):
    noting("finished", this_call=this_call)
    assert noting("again", drift=0.01, this_call=this_call) == "finished"
    assert noting("other seed", rng=1, this_call=this_call) == (None if this_call else "again")
