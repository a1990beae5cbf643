"""Finding a finished map again in a longer stack: its dates, its pixels and its reference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.layover import ground_shift
from ...core.lookup import PixelIndex, by_label
from ...deformation.recall import Recalled, best_ps, cells_around
from ...deformation.settings import Settings
from ...engine.run import Run
from ...errors import UserError
from ...io.geometry.quantity import Quantity
from ...io.geometry.sampling import locate
from ...io.vectors.layers import Polygons
from .update_stored import AGAIN, StoredMap
from .velocity_dates import Calendar, screen_dates
from .velocity_placement import Placement, Places
from .velocity_scene import Scene

_SHARED_DATES = 15  # the fewest with which a velocity map does not warn
_OFF_CENTRE = 0.05  # pixels; `locate` is five times as precise
_STRAYS = 0.02  # points that may miss their pixel, as where layover folds the ground
_STILL_POINTS = 50
_CHUNK = 250_000


def screen_new_dates(scene: Scene, stored: StoredMap, run: Run) -> tuple[Scene, Calendar]:
    """The scene on the map's last dates and the fit new ones, and the calendar of all dates."""
    name, last, dates = scene.stack.name, stored.dates[-1], scene.dates
    used = [date for date, kept in zip(stored.dates, stored.used) if kept]
    lacking = sorted(set(used) - set(dates))
    if lacking:
        raise UserError(
            f"{name} lacks {len(lacking)} of the dates of {stored.path}, such as {lacking[-1]}. "
            "Give the stack that the map was made from, with the new images added."
        )
    nothing_new = f"{name} has no date to add after {last}, the last of {stored.path}."
    if dates[-1] <= last:
        raise UserError(f"{nothing_new} Build the stack again with the new images.")
    earlier = set(stored.dates) - set(used[-_SHARED_DATES:])
    latest = scene.stack.select(n for n, date in enumerate(dates) if date not in earlier)
    options = replace(stored.options, reference_date=None)
    recent, calendar = screen_dates(replace(scene, stack=latest), options, run)
    between = [date for date in calendar.dates if date < last and date not in stored.dates]
    if between:
        raise UserError(
            f"{name} has images from before {last} that {stored.path} lacks, such as "
            f"{between[0]}. Only later dates can be added. Leave those out. Or: {AGAIN}"
        )
    new = np.array([date > last for date in calendar.dates])
    if not (new & calendar.used).any():
        found = " ".join([nothing_new, *calendar.findings])
        raise UserError(f"{found} Add an image that is neither unfit nor left out.")
    return recent, replace(
        calendar,
        dates=stored.dates + [date for date in calendar.dates if date > last],
        used=np.concatenate([stored.used, calendar.used[new]]),
        empty=np.concatenate([stored.empty, calendar.empty[new]]),
        zero=stored.dates.index(stored.zero_date),
    )


def find_pixels(
    stored: StoredMap, placement: Placement, name: str, run: Run
) -> tuple[np.ndarray, Placement]:
    """The (point, 2) pixels that saw the points, -1 for strays; and how the points were placed."""
    heights = stored.column("dem_error")
    unmoved = Placement(placement.geometry, placement.crs, placement.height_scale)
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(heights), _CHUNK)]
    for tried in (placement, unmoved):

        def search(chunk: slice, tried: Placement = tried) -> np.ndarray:
            return _pixels(stored.positions[chunk], heights[chunk], tried)

        pixels = np.concatenate(list(run.map("Finding the points", search, chunks)))
        if np.mean(pixels[:, 0] < 0) <= _STRAYS:
            return pixels, tried
    raise UserError(
        f"The points of {stored.path} do not lie on the pixels of {name}, so it is not the same "
        f"ground on the same grid. Coregister the new images to the earlier stack. Or: {AGAIN}"
    )


def places_of(
    pixels: np.ndarray, positions: np.ndarray, height: np.ndarray, placement: Placement
) -> Places:
    """As `Placement.place` gave them."""
    incidence = _incidence(placement, pixels.T)
    shift = np.outer(_shift(height, incidence, placement), placement.pixels_per_metre)
    under = np.clip(pixels + np.rint(shift).astype(int), 0, np.array(placement.geometry.shape) - 1)
    return Places(positions[:, 0], positions[:, 1], under, height, incidence)


def phase_of_heights(
    dem_error: np.ndarray, pixels: np.ndarray, pattern: np.ndarray, placement: Placement
) -> np.ndarray:
    """Float32 (point, date) rad. `pattern` is the phase of a metre at the scene's typical kz."""
    height = np.nan_to_num(dem_error / placement.height_scale.at(*pixels.T))
    return np.outer(height, pattern).astype(np.float32)


def recall(
    stored: StoredMap,
    pixels: np.ndarray,
    placement: Placement,
    settings: Settings,
    recent: np.ndarray,
) -> Recalled:
    """For a network on the `recent` ones of the dates of `settings`."""
    found, is_ds = pixels[:, 0] >= 0, stored.column("is_ds") == 1
    ps = best_ps(pixels, found & ~is_ds, stored.column("coherence"), settings.cell)
    height, pattern = stored.column("dem_error")[ps], settings.epochs.height_phase[recent]
    height_phase = phase_of_heights(height, pixels[ps], pattern, placement)
    cells = cells_around(pixels[found & is_ds], settings.cell, placement.geometry.shape)
    return Recalled(PixelIndex(pixels[ps]), height_phase, cells)


def reference_points(
    stored: StoredMap, pixels: np.ndarray, placement: Placement, settings: Settings
) -> np.ndarray:
    """Bool: the points that each part is measured against."""
    parts, reference = stored.column("part"), stored.reference
    places = places_of(pixels, stored.positions, stored.column("dem_error"), placement)
    if reference["kind"] == "polygon" and stored.options.reference_area:
        chosen = Polygons(stored.options.reference_area).contain(places.x, places.y, placement.crs)
    else:
        x, y = reference["x"], reference["y"]
        middle = places.pixels[np.hypot(places.x - x, places.y - y).argmin()]
        if reference["kind"] == "automatic":
            middle = np.rint(locate(placement.geometry, [x], [y], placement.crs)).ravel()
        chosen = np.hypot(*settings.metres(places.pixels - middle).T) <= reference["radius"]
    chosen &= (parts == 1) & (pixels[:, 0] >= 0)
    # The map does not record the references of its further parts, but they stand still in it.
    restless = np.abs(stored.column("velocity")) + stored.column("velocity_sd")
    further = np.flatnonzero((parts > 1) & (pixels[:, 0] >= 0))
    for group in by_label(parts[further]).values():
        members = further[group]
        stillest = pixels[members[restless[members].argmin()]]
        away = np.hypot(*settings.metres(pixels[members] - stillest).T)
        chosen[members[np.argsort(away)[:_STILL_POINTS]]] = True
    return chosen


def _pixels(positions: np.ndarray, height: np.ndarray, placement: Placement) -> np.ndarray:
    geometry = placement.geometry
    at = np.broadcast_to(np.array(geometry.shape)[:, None] / 2, (2, len(height)))
    for _ in range(2 if placement.furthest else 1):  # the shift depends on the incidence there
        metres = _shift(height, _incidence(placement, at), placement)
        x, y = (positions - np.outer(metres, placement.map_per_metre)).T
        found = np.array(locate(geometry, x, y, placement.crs))
        at = np.where(np.isnan(found), at, found)
    centred = (np.abs(found - np.rint(found)) < _OFF_CENTRE).all(axis=0)
    return np.where(centred, np.rint(found), -1).astype(int).T


def _incidence(placement: Placement, at: np.ndarray) -> np.ndarray:
    return (placement.geometry.incidence or Quantity(np.nan)).at(*at)


def _shift(height: np.ndarray, incidence: np.ndarray, placement: Placement) -> np.ndarray:
    metres = np.nan_to_num(ground_shift(height, np.radians(np.maximum(incidence, 1))))
    return np.clip(metres, -placement.furthest, placement.furthest)
