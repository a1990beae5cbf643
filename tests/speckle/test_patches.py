import numpy as np
import pytest
from scipy import ndimage

from sarstrata.algorithms.speckle.patches import Guide, Search, average_alike


def plain_average(planes, importance, levels, variance, steps, search):
    margin = 3 * search.reach
    planes, levels = (np.pad(a, [(0, 0), (margin,) * 2, (margin,) * 2]) for a in (planes, levels))
    importance, variance = np.pad(importance, margin), np.pad(variance, margin, mode="edge")
    patch = np.zeros((search.patch - 1) * steps + 1)
    patch[:: steps[0], :: steps[1]] = 1 / search.patch**2
    sums, weights = 0, []
    for y, x in np.ndindex(2 * search.radius + 1, 2 * search.radius + 1):
        offset = np.array([y, x]) - search.radius
        if offset @ offset > search.radius * (search.radius + 1):
            continue

        def moved(values, offset=offset):
            return np.roll(values, offset * steps, (-2, -1))

        distance = ((levels - moved(levels)) ** 2).mean(0) / (variance + moved(variance))
        distance = ndimage.correlate(distance * (importance * moved(importance) > 0), patch)
        excess = np.maximum(distance - search.allowance, 0) * np.sqrt(len(levels))
        nearness = 1 / (1 + offset @ offset / search.falloff**2)
        weights.append(moved(importance) * nearness / (1 + excess / 4) ** 4)
        sums = sums + weights[-1] * moved(planes)
    inner = np.s_[..., margin:-margin, margin:-margin]
    total, squares = np.sum(weights, 0)[inner], np.sum(np.square(weights), 0)[inner]
    return sums[inner] / total, total, total**2 / squares


@pytest.mark.parametrize(
    ("patch", "channels", "steps"), [(3, 1, (1, 1)), (5, 3, (1, 1)), (7, 2, (2, 3))]
)
def test_the_kernel_matches_plain_numpy(patch, channels, steps):
    random = np.random.RandomState(patch)
    shape, steps = (70, 150), np.array(steps)  # more than one strip
    planes, levels = random.randn(2, *shape), random.randn(channels, *shape)
    importance = random.uniform(0.2, 1, shape) * (random.rand(*shape) > 0.05)
    variance, search = random.uniform(0.2, 0.6, shape), Search(3, patch, 1.5, 4.0)
    fast = average_alike(planes, importance, Guide(levels, variance, steps), search)
    plain = plain_average(planes, importance, levels, variance, steps, search)
    for ours, expected in zip(fast, plain):
        np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-5)
