import numpy as np
import pytest
from support.motion import WAVELENGTH, kz_of, schedule

from sarstrata.algorithms.deformation.epochs import Epochs, mean_phasor, nearest_congruent, wrap
from sarstrata.algorithms.deformation.periodogram import Trials, best_trial
from sarstrata.algorithms.deformation.temporal_unwrapping import TemporalUnwrapper


def epochs_of(count, baselines=True):
    _, years, baseline = schedule(count)
    return Epochs(years, WAVELENGTH, kz_of(baseline) if baselines else None)


def test_the_periodogram_matches_numpy():
    epochs = epochs_of(25)
    heights, rates = Trials(epochs.height_phase, 60), Trials(epochs.time, 20)
    phase = np.random.RandomState(0).uniform(-3, 3, (50, 25)).astype(np.float32)
    model = (
        heights.values[:, None, None] * epochs.height_phase + rates.values[:, None] * epochs.time
    )
    plain = np.abs(np.einsum("pn,hvn->phv", np.exp(1j * phase), np.exp(-1j * model))) / 25
    best = np.unravel_index(plain.reshape(50, -1).argmax(axis=1), plain.shape[1:])
    height, rate, coherence = best_trial(phase, heights, rates)
    np.testing.assert_allclose(coherence, plain.max(axis=(1, 2)), atol=1e-5)
    np.testing.assert_array_equal([height, rate], [heights.values[best[0]], rates.values[best[1]]])


MOTIONS = {
    "line": lambda t: -70 * t,
    "faster than the search": lambda t: 150 * t,
    "seasons": lambda t: 12 * np.sin(2 * np.pi * t) - 5 * t,
    "acceleration": lambda t: -20 * t**2,
    "two bad dates": lambda t: 13.0 * (np.abs(t - 1.02) < 0.06) * np.sign(t - 1.02) * 0.75,
    "step": lambda t: -9.0 * (t > 1.1) - 10 * t,
}


@pytest.mark.parametrize("name", MOTIONS)
def test_motion_is_followed_without_slips(name):
    epochs, random = epochs_of(40), np.random.RandomState(1)
    truth = MOTIONS[name](epochs.years) / epochs.mm_per_radian + random.normal(0, 0.2, (300, 40))
    truth += np.outer(random.uniform(-50, 50, 300), epochs.kz) + random.uniform(0, 7, (300, 1))
    found = TemporalUnwrapper(epochs, 80).unwrap(wrap(truth).astype(np.float32))
    right = np.ptp(found.phase - truth, axis=1) < 0.01
    assert np.mean(right & (found.coherence > 0.7)) >= 0.98


@pytest.mark.parametrize(("count", "baselines"), [(10, True), (20, False), (60, True)])
def test_noise_passes_the_chance_level_as_often_as_stated(count, baselines):
    unwrapper = TemporalUnwrapper(epochs_of(count, baselines), 80)
    phase = np.random.RandomState(2).uniform(-np.pi, np.pi, (20_000, count)).astype(np.float32)
    # The best trial, refined by least squares as a real point's is.
    heights, rates, _ = best_trial(phase, unwrapper._heights, unwrapper._rates)
    basis = unwrapper._basis
    rough = nearest_congruent(phase, np.stack([rates, heights], axis=1) @ basis)
    refined = np.abs(mean_phasor(phase - rough @ np.linalg.pinv(basis) @ basis))
    assert 0.003 < np.mean(refined > unwrapper.chance_level(0.01)) < 0.015


def test_weak_points_are_told_from_noise_if_they_move_with_their_surroundings():
    unwrapper, random = TemporalUnwrapper(epochs_of(60), 80), np.random.RandomState(3)
    weak = unwrapper.unwrap(wrap(random.normal(0, 1.0, (500, 60))).astype(np.float32))
    noise = unwrapper.unwrap(random.uniform(-np.pi, np.pi, (30_000, 60)).astype(np.float32))
    assert weak.coherence.mean() < 0.65
    assert weak.significant.mean() > 0.95
    assert noise.significant.sum() <= 8
