"""Each compiled kernel against plain NumPy."""

import numpy as np
from scipy import ndimage, special
from support.motion import WAVELENGTH, kz_of, noise, schedule

from sarstrata.algorithms.deformation import offers
from sarstrata.algorithms.deformation.arcs import ArcTest
from sarstrata.algorithms.deformation.atmosphere import ApsFilter
from sarstrata.algorithms.deformation.ds_nodes import sum_pairs
from sarstrata.algorithms.deformation.epochs import Epochs, phasors_of, soft_gain
from sarstrata.algorithms.deformation.fringes import any_slope, periodograms
from sarstrata.algorithms.deformation.membership import log_likelihood_ratios
from sarstrata.algorithms.deformation.misfit import misfit_sums
from sarstrata.algorithms.deformation.motion import MotionModel
from sarstrata.algorithms.deformation.patch import Patch
from sarstrata.algorithms.deformation.periodogram import Trials
from sarstrata.algorithms.deformation.selection import aligned_means
from sarstrata.algorithms.deformation.surface import fit_planes
from sarstrata.algorithms.deformation.temporary import bright_spans

RANDOM = np.random.RandomState(0)
SERIES = noise((9, 11, 12))
CENTRE, SHP = np.array([[4, 5]]), RANDOM.rand(1, 7, 9) < 0.7
LOOKS = SERIES[1:8, 1:10][SHP[0]]


def test_arc_coherence():
    pattern, phasors = kz_of(schedule(20)[2]), phasors_of(np.angle(noise((30, 20))))
    phasors[:10, 3:8] = 0
    arcs, heights = RANDOM.randint(30, size=(40, 2)), Trials(pattern, 60, 0.3).values
    products = phasors[arcs[:, 1]] * phasors[arcs[:, 0]].conj()
    plain = np.abs(products @ np.exp(-1j * np.outer(pattern, heights)))
    coherence, height = ArcTest(pattern, 60)(phasors, phasors, arcs)
    scale = np.sqrt(20 * np.count_nonzero(products, axis=1))
    np.testing.assert_allclose(coherence, plain.max(axis=1) / scale, atol=1e-5)
    np.testing.assert_array_equal(height, heights[plain.argmax(axis=1)])


def test_sums_over_pairs():
    turns = phasors_of(np.angle(noise((1, 12))))
    pairs, powers, long_pair = sum_pairs(SERIES, CENTRE, SHP, turns, np.array([[4, 8]]))
    early, late = LOOKS[:, :4] @ turns[0, :4], LOOKS[:, 8:] @ turns[0, 8:]
    np.testing.assert_allclose(pairs[0], np.sum(LOOKS[:, 1:] * LOOKS[:, :-1].conj(), 0), atol=1e-4)
    np.testing.assert_allclose(powers[0], np.sum(np.abs(LOOKS) ** 2, 0), rtol=1e-5)
    expected = np.vdot(early, late), np.vdot(early, early), np.vdot(late, late)
    np.testing.assert_allclose(long_pair[0], expected, rtol=1e-4)


def test_periodograms_of_a_window():
    down, across = (phasors_of(-np.outer(np.arange(n), [-0.5, 0, 0.9])) for n in (7, 9))
    image = (SERIES[1:8, 1:10, 4] * SERIES[1:8, 1:10, 3].conj()) * SHP[0]
    plain = np.abs(down.T @ image @ across) ** 2 / np.sum(np.abs(LOOKS[:, 3:5]) ** 2, 0).prod()
    found = periodograms(SERIES, CENTRE, SHP, np.array([[0, 3]]), down, across)
    np.testing.assert_allclose(found[0], plain, atol=1e-6)


def test_membership_is_the_gaussian_likelihood_ratio():
    lasting, short, lags = 0.3, 0.6, np.abs(np.subtract.outer(*[np.arange(40)] * 2))
    memory = (short - lasting) / (1 - lasting)
    covariance = lasting + (1 - lasting) * memory ** np.minimum(lags, 40 - lags)
    series = noise((2, 6, 40))
    series[0] = series[0] @ np.linalg.cholesky(covariance).T
    whitened = np.einsum("rcm,mn,rcn->rc", series.conj(), np.linalg.inv(covariance), series).real
    plain = (
        40 * np.log(np.sum(np.abs(series) ** 2, 2) / whitened) - np.linalg.slogdet(covariance)[1]
    )
    found = log_likelihood_ratios(series, *(np.full((2, 6), v, "f4") for v in (lasting, short)))
    np.testing.assert_allclose(found, plain, atol=0.01)
    assert found[0].mean() > 5 > 0 > found[1].mean()


def test_aligned_means():
    phasors, weights = phasors_of(np.angle(noise((4, 15)))), np.float32([[2, 0, 1, 0.5]])
    total = 2 * phasors[0]
    for other, weight in zip(phasors[2:], weights[0, 2:]):
        total = total + weight * other * np.vdot(other, total) / np.linalg.norm(total) / np.sqrt(15)
    found = aligned_means(phasors, np.arange(4)[None], weights)
    np.testing.assert_allclose(found[0], total / np.abs(total), atol=1e-4)


def test_planes():
    points, variance = RANDOM.uniform(-50, 50, (12, 2)), RANDOM.uniform(1, 3, 12)
    values, distances = RANDOM.normal(size=(12, 3)).astype("f4"), np.hypot(*points.T)
    weights = np.exp(-2 * (distances / distances.max()) ** 2) / variance
    design = np.c_[np.ones(12), 2 * points / distances.max()]
    weighted = design.T * weights / weights.sum()
    shares = np.linalg.solve(weighted @ design + np.diag([0, 0.02, 0.02]), weighted)[0]
    surface, spread = np.zeros((1, 3), "f4"), np.zeros(1, "f4")
    nearest = np.arange(12, dtype=np.int32)[None]
    fit_planes(np.zeros((1, 2)), nearest, points, values, variance, 1.0, surface, spread)
    np.testing.assert_allclose(
        [*surface[0], *spread], [*shares @ values, shares**2 @ variance], 1e-4
    )


def test_bright_spans_are_the_best_split():
    amplitudes, splits = np.abs(noise((30, 2, 40))), RANDOM.randint(8, 22, (2, 40))
    amplitudes += 5 * ((np.arange(30)[:, None, None] >= splits) == [[True], [False]])
    amplitudes[:, :, :5] = np.abs(noise((30, 2, 5), 1))
    left = [amplitudes[:k].var(0) * k + amplitudes[k:].var(0) * (30 - k) for k in range(1, 30)]
    best = 1 + np.argmin(left, axis=0)
    first, stop = bright_spans(amplitudes, 8)
    np.testing.assert_array_equal([first[0, 5:], stop[1, 5:]], best[:, 5:])
    assert (stop - first)[:, :5].min() == stop[0].min() == 30 + first[1].max()


def test_amplitudes_and_series_of_a_patch():
    samples = noise((12, 9, 11))
    patch = Patch(samples, samples != 0, np.ones((9, 11), bool), (0, 0), np.s_[:, :])
    np.testing.assert_allclose(patch.amplitudes, np.abs(samples), rtol=1e-6)
    np.testing.assert_array_equal(patch.series(), np.moveaxis(samples, 0, -1))


def test_a_slope_on_either_axis_counts_and_a_negative_zero_does_not():
    slopes = np.float16([[[0, 0], [-0.0, 0], [0, -0.0], [0.3, 0], [0, -1e-4]]])
    np.testing.assert_array_equal(any_slope(slopes), slopes.any(axis=2))


def test_offers_are_weighed_by_their_blurred_evidence():
    random, shape, reach = np.random.RandomState(1), (24, 30), (6, 8)
    turns = phasors_of(np.angle(noise((3, 20), 1)))
    samples = noise((20, *shape), 2)
    samples[:, :, 15:] += turns[0].conj()[:, None, None]
    lasting, short, prior = (np.full(shape, value, "f4") for value in (0.3, 0.5, 1))
    series = np.ascontiguousarray(np.moveaxis(samples, 0, -1))
    ratios = np.array([log_likelihood_ratios(series * t, lasting, short) for t in (1, *turns)])
    usable, parts = random.rand(*shape) < 0.9, np.where(random.rand(*shape) < 0.8, 1, -1)
    rate, rates = random.normal(size=shape).astype("f4"), np.float32([4, -3, 9])
    centres = np.array([(10, 18), (-2, 3), (20, 26)])
    found = offers.weigh_offers(
        offers.Ground(samples, usable, parts, lasting, short, ratios[0], rate, prior),
        offers.Offers(centres, np.ones(3, np.int32), rates, turns, reach),
        2.0,
    )

    said = np.clip(ratios[1:] - ratios[0], -offers.LOUDEST, offers.LOUDEST) * usable
    blurred = ndimage.gaussian_filter(
        said, (0, offers.BLUR, offers.BLUR), mode="constant", truncate=offers.MARGIN / offers.BLUR
    )
    away = np.abs(np.moveaxis(np.indices(shape), 0, -1) - centres[:, None, None])
    takes = np.array([parts == parts, *((away <= reach).all(axis=-1) & (parts == 1))])
    scores = np.where(takes, [0 * prior, *(2 * blurred - prior)], -np.inf)
    best, choices = scores.argmax(axis=0), np.array([rate, *(r + 0 * rate for r in rates)])
    assert 0.1 < np.mean(best > 0) < 0.9
    np.testing.assert_array_equal(found.offer, best - 1)
    np.testing.assert_allclose(found.ratios, np.choose(best, ratios), atol=1e-3)
    liked = np.where(takes, ratios, -np.inf).argmax(axis=0)
    np.testing.assert_array_equal(found.favourite, np.choose(liked, choices))
    for power in (1, 2):
        plain = np.sum(special.softmax(scores, axis=0) * (choices - rate) ** power, axis=0)
        np.testing.assert_allclose(found.moments[power] / found.moments[0], plain, atol=0.01)


def test_sums_of_a_misfit():
    random = np.random.RandomState(2)
    series, terms, basis, scale = (random.normal(size=s) for s in ((9, 37), (9, 5), (5, 37), 37))
    rest = (series - terms @ basis) * scale
    plain = np.sum(rest**2, axis=1), np.sum(rest[:, 1:] * rest[:, :-1], axis=1)
    np.testing.assert_allclose(misfit_sums(series, terms, basis, scale), plain, atol=1e-3)


def test_the_aps_filter():
    random, years = np.random.RandomState(3), schedule(60)[1]
    variance = random.uniform(0.5, 2, 60)
    model = MotionModel(Epochs(years, WAVELENGTH), variance, {})
    phase = random.normal(size=(40, 60)) + np.outer(np.arange(40) / 4, np.sin(3.5 * years))
    average = (
        np.exp(-0.5 * (np.subtract.outer(years, years) * 365.25 / 45) ** 2) / variance[:, None]
    )
    rest, without_aps = phase - model.fitted(phase), ApsFilter(model, 45)
    slow = rest @ (average / average.sum(axis=0))
    strength = np.mean(np.diff((rest - slow) / np.sqrt(variance), 2) ** 2, axis=1) / 6
    expected = 4 * np.maximum(strength, 0.5) * without_aps._slow_noise
    kept = soft_gain(np.mean(slow**2, axis=1), expected)
    assert kept.min() == 0 < 0.8 < kept.max()
    plain = phase - (rest - slow) * (1 - kept[:, None])
    np.testing.assert_allclose(without_aps(phase), plain, atol=1e-3)
