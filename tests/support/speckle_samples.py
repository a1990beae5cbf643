"""Random complex samples and the matrices made from them."""

import numpy as np


def complex_noise(*shape, seed=0):
    parts = np.random.RandomState(seed).standard_normal((*shape, 2)) / np.sqrt(2)
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def sample_matrices(pixels, size, looks, seed=0):
    samples = complex_noise(pixels, size, looks, seed=seed).astype(complex)
    return samples @ samples.conj().swapaxes(1, 2) / looks
