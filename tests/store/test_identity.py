import numpy as np
from attrs import frozen

from ampc.store.identity import identity


@frozen
class Settings:
    order: object


class Plain:
    def __init__(self, scale):
        self.scale, self.function, self.itself, self._cache = scale, lambda x: x, self, object()


def test_equal_descriptions_at_other_addresses_are_one_job():
    first, second = Settings([Plain(np.ones(2)), 3]), Settings([Plain(np.ones(2)), np.int64(3)])
    assert identity(first) == identity(second)


def test_any_changed_value_or_type_is_another_job():
    things = [Settings(2), Settings(3), Settings(None), Plain(2), Plain(np.zeros(2)), Plain(np.ones(2))]
    things += [Settings({"a": 1}), Settings({"a": 2}), Settings(np.sin), Settings(np.cos)]
    assert len({identity(each) for each in things}) == len(things)
