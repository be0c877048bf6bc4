"""Random tables are read exactly or refused, and damaged ones never crash a reader."""

import random
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from fixtures.table_writers import UNALIGNED, damaged, read_back, written

from ampc.models import OutputKey


@pytest.mark.slow
def test_a_random_table_is_read_exactly_or_refused(tmp_path):
    path, tried, refused = tmp_path / "table", Counter(), Counter()
    for seed in [
        *range(400),
        22314,
        40634,
        41786,
        48484,
        65304,
    ]:  # The last few are aligned so as to mislead.
        table = written(random.Random(seed), log=seed % 2)
        path.write_text(table.text, newline="")
        tried[table.layout] += 1
        try:
            at, values = read_back(path, table, log=seed % 2)
        except ValueError:
            refused[table.layout] += 1
        else:
            assert at == table.at, table.text
            np.testing.assert_equal(values, table.values, table.text)
    for layout, count in tried.items():
        assert refused[layout] <= count * (0.4 if layout in UNALIGNED else 0.02), layout


@pytest.mark.slow
def test_a_damaged_table_raises_nothing_but_value_errors(tmp_path):
    path, outcomes = tmp_path / "table", Counter()
    for seed in range(200):
        rng = random.Random(seed)
        table = written(rng, log=True)
        path.write_bytes(damaged(rng, table.text.encode()))
        with suppress(ValueError):
            OutputKey("peak")._read(path, None, True)
        try:
            outcomes[len(read_back(path, table, log=seed % 2)[1]) > 0] += 1
        except ValueError:
            outcomes["refused"] += 1
    assert set(outcomes) == {True, "refused"}
