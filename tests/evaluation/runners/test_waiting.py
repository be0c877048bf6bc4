import pytest
from numpy.testing import assert_array_equal

import ampc
from ampc.evaluation.runners.base import Runner, Waiting
from ampc.evaluation.runners.worker import Reply


class Person(Runner):
    by_hand = True

    def __init__(self):
        self.answers, self.pending = {}, {}

    def run(self, rows, deliver):
        for index, row in enumerate(rows):
            if row.tobytes() in self.answers:
                deliver(index, Reply(self.answers[row.tobytes()], 0.0))
            else:
                self.pending[row.tobytes()] = row
        if any(row.tobytes() in self.pending for row in rows):
            raise Waiting


def test_runs_made_by_hand_one_at_a_time_are_each_asked_for_once(job, curve, climber, tmp_path):
    person, store = Person(), ampc.Store(tmp_path / "runs.db")
    options = {"executor": person, "store": store, "batch": 3, "sampler": climber(4), "max_runs": 12}
    for count in range(12):
        with pytest.raises(Waiting):
            job(curve, **options)
        assert "job 1: waiting for runs made by hand" in store.status() and len(store.runs()) == count
        key, row = person.pending.popitem()
        person.answers[key] = None if count < 7 else curve(row)
    result = job(curve, **options)
    assert not person.pending and len(store.runs()) == 12 and store.runs().failed.sum() == 7
    assert_array_equal(job(curve, **options).draws, result.draws)
    person.answers = {key: value if value is None else value + 1 for key, value in person.answers.items()}
    with pytest.raises(ampc.StoreError, match="another model"):
        job(curve, **options)
