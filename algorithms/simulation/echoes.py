"""Speckle: the coherent sum of a line's scatterers on every track."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..core.jit import kernel
from .patterns import complex_normal, generator
from .rays import COLUMN, HEIGHT, MECHANISM, POWER
from .scattering import Scattering, polarimetric_mixing
from .sensors import Sensor

# Tables stand in for the Gaussian draws and the sines, which would take most of the time.
_BITS = 13
_SIZE = 1 << _BITS
_MASK = _SIZE - 1


class EchoSummer:
    def __init__(self, sensor: Sensor, scattering: Scattering) -> None:
        self._mixing = polarimetric_mixing(sensor.polarisations)
        self._memory = scattering.coherence(sensor.wavelength, sensor.revisit).astype(np.float32)

    def line(self, scatterers: np.ndarray, kz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Samples (track, polarisation, column), for `kz` (track, column).

        The scatterers' heights are relative to the reference surface.
        """
        white = np.zeros((kz.shape[1], kz.shape[0], 3, 3), np.complex64)
        draws = rng.integers(2 ** (3 * _BITS), size=(len(scatterers), len(kz)))
        turns = np.ascontiguousarray(kz.T, np.float64) * (_SIZE / (2 * np.pi))
        _sum(scatterers, turns, draws, self._memory, _tables(), white)
        return np.tensordot(white, self._mixing, ([2, 3], [0, 2])).transpose(1, 2, 0)


@cache
def _tables() -> np.ndarray:
    """Gaussian samples with exactly zero mean and unit power, then a turn of phasors."""
    quarter = complex_normal(generator(0, "echoes"), (_SIZE // 4,))
    gaussian = np.outer([1, 1j, -1, -1j], quarter / np.sqrt(np.mean(np.abs(quarter) ** 2)))
    phasors = np.exp(2j * np.pi * np.arange(_SIZE) / _SIZE)
    return np.array([gaussian.ravel(), phasors], np.complex64)


@kernel
def _sum(
    scatterers: np.ndarray,
    turns: np.ndarray,
    draws: np.ndarray,
    memory: np.ndarray,
    tables: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add three white channels per mechanism to `out` (column, track, mechanism, channel).

    Amplitudes follow a first-order recursion, which has the covariance of Brownian motion.
    """
    renewal = np.sqrt(np.float32(1) - memory * memory)
    for index in range(len(scatterers)):
        column, mechanism = int(scatterers[index, COLUMN]), int(scatterers[index, MECHANISM])
        amplitude = np.float32(np.sqrt(scatterers[index, POWER]))
        keep, fresh = np.float32(0), amplitude
        first = second = third = np.complex64(0)
        for track in range(turns.shape[1]):
            draw = draws[index, track]
            first = keep * first + fresh * tables[0, draw & _MASK]
            second = keep * second + fresh * tables[0, (draw >> _BITS) & _MASK]
            third = keep * third + fresh * tables[0, draw >> (2 * _BITS)]
            keep, fresh = memory[mechanism], amplitude * renewal[mechanism]
            turn = int(np.floor(turns[column, track] * scatterers[index, HEIGHT] + 0.5))
            phasor = tables[1, turn & _MASK]
            out[column, track, mechanism, 0] += phasor * first
            out[column, track, mechanism, 1] += phasor * second
            out[column, track, mechanism, 2] += phasor * third
