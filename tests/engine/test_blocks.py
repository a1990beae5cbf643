import numpy as np
import pytest

from sarstrata.algorithms.engine.blocks import Tiling, plan_blocks


def random_case(seed):
    rng = np.random.default_rng(seed)
    shape, halo, step = (tuple(map(int, rng.integers(*r, 2))) for r in ((1, 400), (0, 9), (1, 6)))
    tiling = Tiling(shape, int(rng.integers(8, 500)), halo, step, whole_rows=seed % 5 == 0)
    return tiling, plan_blocks(tiling, 10 ** rng.uniform(5, 8), int(rng.integers(1, 9)))


@pytest.mark.parametrize("seed", range(30))
def test_blocks_cover_each_pixel_once_with_their_halos(seed):
    tiling, blocks = random_case(seed)
    image = np.arange(np.prod(tiling.shape)).reshape(tiling.shape)
    step = tuple(slice(None, None, stride) for stride in tiling.step)
    count, thinned = np.zeros(tiling.shape, int), np.full(image[step].shape, -1)
    for block in blocks:
        count[block.core] += 1
        thinned[block.every(tiling.step)] = block.crop(image[block.window])[step]
        for axis, (core, padded) in enumerate(zip(block.core, block.window)):
            assert padded.start <= max(0, core.start - tiling.halo[axis])
            assert padded.stop >= min(tiling.shape[axis], core.stop + tiling.halo[axis])
            assert padded.start % tiling.step[axis] == 0
        assert not tiling.whole_rows or block.core[1] == slice(0, tiling.shape[1])
    assert (count == 1).all()
    assert np.array_equal(thinned, image[step])


@pytest.mark.parametrize("shape", [(2000, 2000), (20765, 1315), (13000, 68000)])
@pytest.mark.parametrize("workers", [1, 2, 16])
def test_blocks_fit_the_budget_and_waste_little(shape, workers):
    blocks = plan_blocks(Tiling(shape, 2000, halo=(5, 5)), 1 << 30, workers)
    padded = [block.padded_pixels for block in blocks]
    assert max(padded) * 2000 * workers <= 1 << 30
    assert sum(padded) < 1.35 * np.prod(shape)
    assert len(blocks) >= 2 * workers
