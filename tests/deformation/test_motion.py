import numpy as np
import pytest
from support.motion import WAVELENGTH, rms, schedule

from sarstrata.algorithms.deformation.atmosphere import date_variances, find_steps, motion_filter
from sarstrata.algorithms.deformation.epochs import Epochs
from sarstrata.algorithms.deformation.motion import MotionModel, Series

EPOCHS = Epochs(schedule(45)[1], WAVELENGTH)
EQUAL = np.ones(45)


def white(points, seed=0):
    return np.random.RandomState(seed).normal(size=(points, 45)).astype(np.float32)


def described(smooth, variance=EQUAL):
    zero = np.zeros_like(smooth)
    series, reference = (
        Series(smooth, smooth, zero, zero[:, 0]),
        Series(zero, zero, zero, zero[:, 0]),
    )
    return MotionModel(EPOCHS, variance, []).describe(series, reference)


def test_terms_are_recovered_in_millimetres():
    time = EPOCHS.time
    millimetres = -12 * time + 3 * time**2 + 5 * np.sin(2 * np.pi * time + 1)
    motion = described(np.float32([millimetres / EPOCHS.mm_per_radian]), EQUAL * 1e-3)
    found = motion.velocity[0], motion.acceleration[0], motion.seasonal_amplitude[0]
    assert found == pytest.approx((-12, 6, 5), abs=0.01)
    np.testing.assert_allclose(motion.displacement[0], millimetres - millimetres[0], atol=1e-3)


def test_stormy_dates_weigh_less_and_equal_dates_alike():
    positions = np.random.RandomState(1).uniform(0, 5000, (2000, 2))
    assert np.ptp(date_variances(white(2000), positions, EPOCHS)) < 1e-6
    strength = np.where(np.arange(45) % 5, 0.5, 3).astype(np.float32)
    phase = white(2000) * strength
    variance = date_variances(phase, positions, EPOCHS)
    assert rms(described(phase, variance).velocity) < 0.5 * rms(described(phase).velocity)


def test_a_stormy_spell_is_no_step_and_gains_no_weight():
    phase, positions = white(2000), np.random.RandomState(1).uniform(0, 5000, (2000, 2))
    phase[:, 4:6] *= 12
    variance = date_variances(phase, positions, EPOCHS)
    assert variance[4:6].min() > 10 * np.median(variance)
    assert find_steps(phase, EPOCHS.motion_basis(), variance) == []


def test_a_step_is_found_and_passes_the_filter_that_removes_noise():
    step, basis = 6.0 * (np.arange(45) >= 27), EPOCHS.motion_basis()
    assert find_steps(0.5 * white(1000), basis, EQUAL) == []
    phase = 0.5 * white(1000) + np.outer(np.arange(1000) < 50, step)
    assert find_steps(phase, basis, EQUAL) == [27]
    passed = motion_filter(EPOCHS, EQUAL, [27], 45)
    np.testing.assert_allclose(step @ passed, step, atol=1e-9)
    assert rms(white(1000) @ passed) < 0.55
