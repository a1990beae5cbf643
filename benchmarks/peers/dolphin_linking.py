"""Run in dolphin's environment: SAMPLES.npy PHASORS.npy HALF_WINDOW.

Prints the seconds of the second run, so that compilation is not counted.
"""

from __future__ import annotations

import sys
import time

import numpy as np
from dolphin import HalfWindow, shp
from dolphin.phase_link import run_phase_linking


def link(samples: np.ndarray, half: int) -> np.ndarray:
    amplitudes = np.abs(samples)
    neighbours = shp.estimate_neighbors(
        halfwin_rowcol=(half, half),
        alpha=0.001,  # the default of its workflow
        mean=amplitudes.mean(axis=0),
        var=amplitudes.var(axis=0),
        nslc=len(samples),
    )
    window = HalfWindow(half, half)
    linked = run_phase_linking(samples, window, neighbor_arrays=neighbours, compute_crlb=False)
    return np.asarray(linked.cpx_phase)


if __name__ == "__main__":
    arguments = np.load(sys.argv[1]), int(sys.argv[3])
    np.save(sys.argv[2], link(*arguments))
    start = time.perf_counter()
    link(*arguments)
    print(time.perf_counter() - start)
