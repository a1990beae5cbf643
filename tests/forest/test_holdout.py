import numpy as np
import pytest

from sarstrata.algorithms.forest.holdout import FittedBlocks, split_blocks


@pytest.mark.parametrize("extent", [400, 50_000])
def test_a_quarter_is_held_out_and_the_record_stays_short(extent):
    x, y = np.random.RandomState(0).uniform(-extent / 2, extent / 2, (2, 5000))
    record = FittedBlocks("chm.tif", "EPSG:32631", *split_blocks(x, y, 100.0))
    assert FittedBlocks.from_json(record.to_json()) == record
    assert record.contains(x, y).mean() == pytest.approx(0.75, abs=0.04)
    assert len(record.to_json()) < 5000
    assert not record.contains(x + 2 * extent, y).any()


def test_nothing_is_spared_of_a_small_reference():
    x, y = np.random.RandomState(0).uniform(0, 200, (2, 50))
    assert FittedBlocks("", "", *split_blocks(x, y, 100.0)).contains(x, y).all()
