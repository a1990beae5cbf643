"""A look at a few patches of the stack before its heights are mapped."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..engine.run import Run
from ..forest.ground import GroundFinder
from ..forest.model import Response
from ..io.datasets import Window
from .canopy_reader import CanopyReader
from .tomograph import Tomograph
from .tomograph_setup import scattered_windows

_PATCH_CELLS = 16, 32
_SURVEY_LOSS = 3.0
_FEWEST_CELLS = 20
# What is assumed where the patches hold no forest.
_USUAL_HEIGHT, _USUAL_NOISE = 25.0, 0.1
_LOWEST_TYPICAL_HEIGHT = 15.0
# Ground this many resolutions below the surface is beyond the error of finding it.
_CLEARLY_BELOW = 1 / 6


def ground_lies_lower(tomograph: Tomograph, finder: GroundFinder, run: Run) -> bool:
    """Whether a quarter of the ground lies clearly below the stack's reference surface.

    Only that direction is trusted: a ground found above it may be a canopy over faint ground.
    """
    task = partial(_ground_offsets, tomograph, finder)
    offsets = np.concatenate([*run.map("Seeking the ground", task, _windows(tomograph), 0.04)])
    if offsets.size < _FEWEST_CELLS:
        return False
    return bool(np.quantile(offsets, 0.25) < -_CLEARLY_BELOW * finder.resolution)


def survey_response(reader: CanopyReader, run: Run) -> Response:
    """The model of the stack's response, with the looks, noise and height of its forest."""
    tomograph = reader.tomograph
    task = partial(_forest_cells, replace(reader, tomograph=tomograph.unmoved(), rule="peak"))
    cells = np.concatenate([*run.map("Surveying the forest", task, _windows(tomograph), 0.06)], 1)
    focusing = tomograph.focusing
    looks = np.prod(focusing.window) * focusing.looks_per_pixel * tomograph.channels
    height, noise = _USUAL_HEIGHT, _USUAL_NOISE
    if cells.shape[1] >= _FEWEST_CELLS:
        height, noise, looks = np.median(cells, axis=1)
    return Response(
        focusing,
        reader.rule,
        tomograph.vertical.kz,
        tomograph.channels,
        float(looks),
        float(np.clip(noise, 0.005, 0.7)),
        max(float(height), _LOWEST_TYPICAL_HEIGHT),
    )


def _windows(tomograph: Tomograph) -> list[Window]:
    rows, columns = (cells * step for cells, step in zip(_PATCH_CELLS, tomograph.step))
    return scattered_windows(tomograph.tracks.stack.shape, (rows, columns), tomograph.step)


def _ground_offsets(tomograph: Tomograph, finder: GroundFinder, window: Window) -> np.ndarray:
    offsets = finder.find(tomograph.read(window)[0]).offset
    return offsets[np.isfinite(offsets)]


def _forest_cells(reader: CanopyReader, window: Window) -> np.ndarray:
    """Rough height, share of incoherent power, and looks, as (3, cell)."""
    canopy = reader.read(window)
    height = reader.columns(canopy).crossing(_SURVEY_LOSS)
    forest = height > reader.tomograph.vertical.resolution / 2
    tracks = len(reader.tomograph.tracks)
    # White noise of unit power gives a floor of one over the number of tracks.
    noise = tracks * canopy.excess.floor[forest] / canopy.profiles.intensity[forest]
    return np.stack([height[forest], noise, canopy.profiles.looks[forest]])
