"""Power against height from covariance matrices.

Matrices have the layout of `core.batches`. Every estimator gives a lone scatterer its
own power, in the unit of the images' intensity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core import batches, eigen, hermitian
from . import scan
from .capon import capon
from .scan import Sweep

# The loading of a matrix made of one look; it fades out by twice as many looks as channels.
_SINGULAR_LOADING = 0.1
_CONJUGATE = np.array([1, -1], np.float32)[:, None]


@dataclass(frozen=True)
class Estimator:
    method: str = "capon"
    """"capon", "fourier", "robust_capon", "music" or "polarimetric_capon"."""
    loading: float = 1e-4
    """The share of the mean power that is added to the diagonal, at least."""
    mismatch: float = 0.02
    """Robust Capon's ε over the number of tracks: about the squared phase error in radians."""
    sources: int = 0
    """MUSIC's number of scatterers; 0 counts them from each pixel's eigenvalues."""

    def estimate(
        self, matrices: np.ndarray, looks: np.ndarray, sweep: Sweep, profiles: np.ndarray
    ) -> None:
        """Fill `profiles`, float32 (pixel, height). `matrices` are spent; `looks` is (pixel,).

        Polarimetric Capon takes the joint covariance, with channel = polarisation·tracks + track.
        """
        size = matrices.shape[1]
        shortfall = np.maximum(1 - batches.pack(looks) / (2 * size), 0)
        loading = np.float32(self.loading) + _SINGULAR_LOADING * shortfall**2
        if self.method == "capon":
            capon(matrices, loading, sweep, profiles)
        else:
            profiles[...] = batches.unpack_real(self._packed(matrices, loading, sweep), len(looks))

    def _packed(self, matrices: np.ndarray, loading: np.ndarray, sweep: Sweep) -> np.ndarray:
        if self.method == "fourier":
            return _fourier(matrices, sweep)
        if self.method == "polarimetric_capon":
            scan.whiten(matrices, loading)
            return _polarimetric_capon(matrices, sweep)
        hermitian.load_diagonal(matrices, loading)
        if self.method == "music":
            return _music(matrices, sweep, self.sources)
        return _robust_capon(matrices, sweep, self.mismatch)


def _squared_norms(matrices: np.ndarray, sweep: Sweep) -> np.ndarray:
    norms = batches.empty(len(matrices), len(sweep.order))
    scan.squared_norms(matrices, sweep, batches.empty(matrices.shape[1], 4, 2), norms)
    return norms


def _fourier(matrices: np.ndarray, sweep: Sweep) -> np.ndarray:
    """aᴴ·R·a / N², as ‖Lᴴ·a‖² / N², which rounding cannot make negative."""
    hermitian.load_diagonal(matrices, 4 * hermitian.PIVOT_FLOOR)
    rows = hermitian.cholesky(matrices).swapaxes(1, 2) * (_CONJUGATE / matrices.shape[1])
    return _squared_norms(np.ascontiguousarray(rows), sweep)


def _spectrum(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The largest eigenvalue, all of them relative to it, and the conjugate eigenvectors."""
    values, vectors = eigen.decompose(matrices)
    largest = np.maximum(values[:, :1], hermitian.TINY)
    vectors *= _CONJUGATE
    return largest, np.maximum(values / largest, 1e-6), vectors


def _robust_capon(matrices: np.ndarray, sweep: Sweep, mismatch: float) -> np.ndarray:
    largest, values, rows = _spectrum(matrices)
    powers = batches.empty(len(matrices), len(sweep.order))
    scan.robust_powers(values, rows, float(mismatch * matrices.shape[1]), sweep, powers)
    return powers * largest


def _music(matrices: np.ndarray, sweep: Sweep, sources: int) -> np.ndarray:
    """The pseudo-spectrum, levelled so that its floor is the noise and its top the signal."""
    largest, values, rows = _spectrum(matrices)
    n = matrices.shape[1]
    if sources:
        noisy = np.broadcast_to(np.arange(n)[:, None] >= min(sources, n - 1), values.shape)
    else:
        # Halfway between the largest and the least eigenvalue, in decibels.
        noisy = values <= np.sqrt(values[:, -1:])
    noise = (values * noisy).sum(1, keepdims=True) / noisy.sum(1, keepdims=True, dtype=np.float32)
    rows *= np.where(noisy, noise**-0.5, np.float32(1))[:, :, None, None]
    return largest / _squared_norms(rows, sweep)


def _polarimetric_capon(inverses: np.ndarray, sweep: Sweep) -> np.ndarray:
    """The power of the polarisation state that is strongest at each height."""
    count = inverses.shape[1] // sweep.turns.shape[2]
    forms = batches.zeros(len(inverses), len(sweep.order), count, count, 2)
    # Squares inside the eigenvalue search would overflow for very faint or bright images.
    scale = inverses[:, 0, 0, 0].copy()
    inverses /= scale[:, None, None, None]
    scan.polarimetric_forms(inverses, sweep, forms)
    least = eigen.smallest(forms.reshape(-1, *forms.shape[2:]))[0]
    least = np.maximum(least.reshape(*forms.shape[:2], -1), 1e-6)
    return scale[:, None] ** -2 / least
