"""How foliage, soil and trunks scatter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

VOLUME, SURFACE, BOUNCE = range(3)
REFERENCE_DEPTH = 20.0

# Power in HV and VV relative to HH, and the HH-VV correlation, of each mechanism.
_SIGNATURES = {VOLUME: (1 / 3, 1.0, 1 / 3), SURFACE: (0.06, 1.3, 0.8), BOUNCE: (0.04, 0.4, -0.8)}
_CHANNELS = {"HH": 0, "HV": 1, "VH": 1, "VV": 2}


@dataclass(frozen=True)
class Scattering:
    """A single-scattering water cloud over soil. Backscatter levels are for HH, in dB."""

    extinction: float = 0.02
    """One-way loss of power in a crown, Np/m."""
    canopy_db: float = -8.0
    """Backscatter of a closed crown layer 20 m deep."""
    ground_db: float = -15.0
    """Backscatter of bare, level soil."""
    bounce_db: float = -7.0
    """Trunk-ground bounce under a 30 m stand on level ground, before extinction."""
    crown_depth: float = 0.5
    """Share of the canopy height that holds foliage, where the crown base is not given."""
    understory_height: float = 3.0
    understory_density: float = 0.2
    """Scattering and extinction of the understory, relative to a crown."""
    canopy_motion: float = 0.002
    """Random walk of foliage along the line of sight, m/√day."""
    ground_motion: float = 0.0005

    @classmethod
    def at_wavelength(cls, wavelength: float) -> Scattering:
        """Plausible levels, interpolated between X-, C-, L- and P-band."""

        def between(*values: float) -> float:
            return float(np.interp(np.log(wavelength), np.log([0.031, 0.056, 0.24, 0.69]), values))

        return cls(
            extinction=between(0.3, 0.15, 0.045, 0.02),
            canopy_db=between(-8.5, -8.5, -7.5, -8.0),
            ground_db=between(-11.0, -12.0, -14.0, -15.0),
            bounce_db=between(-20.0, -16.0, -9.0, -7.0),
        )

    def volume_backscatter(self, incidence: float) -> float:
        """Backscatter per metre of crown depth before extinction, at an incidence in degrees."""
        loss = max(2 * self.extinction / np.cos(np.radians(incidence)), 1e-9)
        return float(10 ** (self.canopy_db / 10) * loss / -np.expm1(-loss * REFERENCE_DEPTH))

    def coherence(self, wavelength: float, days: float) -> np.ndarray:
        """Coherence that each mechanism keeps after `days` of Brownian motion."""
        motion = np.array([self.canopy_motion, self.ground_motion, self.ground_motion])
        return np.exp(-0.5 * (4 * np.pi * motion / wavelength) ** 2 * days)


def polarimetric_mixing(polarisations: Sequence[str]) -> np.ndarray:
    """Weights (mechanism, polarisation, 3) that turn three white samples into the channels."""
    weights = np.zeros((3, 3, 3), np.float32)
    for mechanism, (cross, vertical, correlation) in _SIGNATURES.items():
        shared = correlation * np.sqrt(vertical)
        covariance = np.array([[1, 0, shared], [0, cross, 0], [shared, 0, vertical]])
        weights[mechanism] = np.linalg.cholesky(covariance)
    return np.ascontiguousarray(weights[:, [_CHANNELS[name] for name in polarisations]])
