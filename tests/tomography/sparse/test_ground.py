import numpy as np

from sarstrata.algorithms.tomography.sparse.ground import LayerCounter, filled, interpolate


def ground_of(heights_at, count=6000):
    random = np.random.RandomState(0)
    rows, columns = random.uniform(-0.5, 11.5, (2, count))
    counter = LayerCounter((12, 12), (-8, 5), 0.5)
    counter.add(rows, columns, heights_at(random, rows, columns))
    return counter.ground()


def test_a_sloping_sheet_is_found_under_shrubs_and_among_false_points():
    def heights(random, rows, columns):
        ground = 0.4 * columns - 4 + 0.1 * random.randn(len(rows))
        others = ground + random.uniform(1, 9, len(rows)), random.uniform(-8, 30, len(rows))
        return np.choose(random.choice(3, len(rows), p=[0.4, 0.5, 0.1]), [ground, *others])

    error = ground_of(heights) - (0.4 * np.arange(12) - 4)
    assert np.isfinite(error).mean() > 0.95
    assert np.nanmax(abs(error)) < 0.5


def test_a_canopy_or_a_thickening_understory_is_not_ground():
    assert np.isnan(ground_of(lambda random, rows, _: 20 + random.rand(len(rows)))).all()
    assert np.isnan(ground_of(lambda random, rows, _: 8 - random.exponential(2, len(rows)))).all()


def test_a_roof_and_a_lone_cluster_are_not_ground():
    roof = ground_of(
        lambda _, rows, columns: 4.0 * ((abs(rows - 5) < 0.5) & (abs(columns - 5) < 1.5))
    )
    assert np.argwhere(np.isnan(roof)).tolist() == [[5, 4], [5, 5], [5, 6]]
    lone = ground_of(
        lambda _, rows, columns: np.where(np.hypot(rows - 5, columns - 5) < 0.5, -6, 20)
    )
    assert np.isnan(lone).all()


def test_gaps_are_bridged_only_so_far():
    ramp = np.tile(np.arange(14.0), (3, 1))
    holed = np.where((abs(ramp - 3) < 2) | (ramp > 8), np.nan, ramp)
    result = filled(holed, reach=2)
    np.testing.assert_allclose(result[:, :9], ramp[:, :9], atol=0.1)
    assert np.isnan(result[0]).tolist() == [False] * 11 + [True] * 3
    at_edges = interpolate(ramp, np.array([0, 1, np.nan]), np.array([-0.4, 13.4, np.nan]))
    np.testing.assert_allclose(at_edges, [-0.4, 13.4, np.nan])
