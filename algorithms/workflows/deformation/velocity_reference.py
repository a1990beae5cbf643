"""The reference of a velocity map: checked before the run, and measured before the points are."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, Callable, NamedTuple

import numpy as np

from ...core.lookup import by_label
from ...core.windows import shifted, widened
from ...deformation.densification import Points
from ...deformation.motion import PhaseSeries
from ...deformation.network import Network
from ...deformation.reference import still_area
from ...engine.blocks import Block, plan_blocks
from ...engine.run import Run
from ...errors import UserError
from ...io.geometry.sampling import locate
from ...io.rasters.datasets import Window
from ...io.vectors.layers import Polygons
from ..options import Point
from ..specs.velocity_map import VelocityMapOptions
from .velocity_blocks import Datum, Densifier
from .velocity_placement import Places
from .velocity_scene import Scene, window_around

_SNAP_METRES = 150.0
_SNAP_PIXELS = 2
_STRIP_ROWS = 16
_STAGE = "Measuring the reference"


class Reference(NamedTuple):
    kind: str  # "point", "polygon" or "automatic"
    x: float
    y: float
    radius: float  # metres; 0 for a point
    points: int
    part: int
    series: PhaseSeries  # the mean of its points


class ReferenceRequest:
    """Refuses, on creation, a reference that is outside the scene, masked or in nodata."""

    def __init__(self, scene: Scene, options: VelocityMapOptions) -> None:
        if options.reference_point and options.reference_area:
            raise UserError("Both a reference point and a reference polygon are given. Clear one.")
        self._pixel = (
            _usable_pixel(scene, options.reference_point) if options.reference_point else None
        )
        self._area = Polygons(options.reference_area) if options.reference_area else None
        self._window = _usable_window(scene, self._area) if self._area else None

    def measure(self, densifier: Densifier, network: Network, run: Run) -> Reference:
        if self._area and self._window:
            return _polygon(self._area, self._window, densifier, run)
        if self._pixel is not None:
            return _nearest(self._pixel, densifier, network, run)
        found = _automatic(densifier, network, np.flatnonzero(network.parts == 1), run)
        if found is None:
            raise UserError(
                f"No point of {densifier.scene.stack.name} is coherent enough to be the reference. "
                "Lower the least temporal coherence, or use more dates."
            )
        return found


def make_datum(reference: Reference, densifier: Densifier, network: Network, run: Run) -> Datum:
    """Each part that is not tied to the reference is measured against its own stillest ground."""
    others = by_label(network.parts)
    others.pop(reference.part, None)
    # A part's still area is about one block, so the threads share out parts.
    measure = partial(_automatic, densifier, network, run=run, on_one_thread=True)
    found = {reference.part: reference}
    for part, other in zip(others, run.map(_STAGE, measure, list(others.values()))):
        found[part] = other or reference  # without points there is nothing to measure
    labels = np.zeros(len(found) + 1, np.int32)
    labels[list(found)] = np.arange(1, len(labels))
    return Datum({part: each.series for part, each in found.items()}, labels)


def _usable_pixel(scene: Scene, point: Point) -> np.ndarray:
    found = np.array(locate(scene.geometry, [point.x], [point.y], point.crs)).ravel()
    place = f"The reference point ({point.x:.10g}, {point.y:.10g})"
    if np.isnan(found).any():
        raise UserError(
            f"{place} lies outside {scene.stack.name} or the area of interest. Check its "
            "coordinate reference system, or leave it empty to have one chosen."
        )
    pixel = np.floor(found + 0.5).astype(int)
    window = _around(pixel, np.zeros(2), scene)
    if not _complete(scene, window).all():
        raise UserError(
            f"{place} is masked, or is nodata on a date of {scene.stack.name}. "
            "Choose another, or leave it empty to have one chosen."
        )
    return pixel


def _complete(scene: Scene, window: Window) -> np.ndarray:
    """Every other point is measured against the reference, so it needs every date."""
    _, valid, allowed = scene.read_window(window)
    return valid.all(axis=0) & allowed


def _usable_window(scene: Scene, area: Polygons) -> Window:
    geometry = scene.geometry
    window = window_around(geometry, area)
    if window is not None:
        for row in range(window[0].start, window[0].stop, _STRIP_ROWS):
            strip = slice(row, min(row + _STRIP_ROWS, window[0].stop)), window[1]
            x, y = geometry.window_coordinates(strip)
            inside = area.contain(x, y, geometry.native_crs)
            if inside.any() and (inside & _complete(scene, strip)).any():
                return window
    raise UserError(
        f"The reference polygon holds no usable pixel of {scene.stack.name}: it lies outside it, "
        "in nodata or under the mask. Draw it over stable, built-up ground."
    )


def _nearest(pixel: np.ndarray, densifier: Densifier, network: Network, run: Run) -> Reference:
    settings = densifier.settings
    limit = max(_SNAP_METRES, _SNAP_PIXELS * max(settings.spacing))
    reach = limit / np.array(settings.spacing) + densifier.placement.reach
    points, places = _measure_all(_around(pixel, reach, densifier.scene), densifier, run)
    distances = np.hypot(*settings.metres(places.pixels - pixel).T)
    distances[~_has_every_date(points)] = np.inf
    if distances.min(initial=np.inf) > limit:
        row, column = network.pixels[np.hypot(*settings.metres(network.pixels - pixel).T).argmin()]
        x, y = map(float, densifier.scene.geometry.coordinates(row, column))
        raise UserError(
            f"No coherent point lies within {limit:.0f} m of the reference point. The nearest "
            f"reliable one is at ({x:.10g}, {y:.10g}). Choose that or another building."
        )
    if distances.min() > 0:
        run.warn(
            f"The reference pixel is not coherent. The nearest point, {distances.min():.0f} m "
            "away, is the reference."
        )
    # All the points that stand in one pixel, so that the raster reads zero there.
    index = int(distances.argmin())
    part, x, y = int(points.parts[index]), float(places.x[index]), float(places.y[index])
    chosen = (places.pixels == places.pixels[index]).all(axis=1) & (points.parts == part)
    chosen &= _has_every_date(points)
    return Reference("point", x, y, 0.0, int(chosen.sum()), part, points.series.take(chosen).mean())


def _automatic(
    densifier: Densifier,
    network: Network,
    members: np.ndarray,
    run: Run,
    on_one_thread: bool = False,
) -> Reference | None:
    """For the part whose points are `members`."""
    settings, part = densifier.settings, network.parts[members[0]]
    middle, radius = still_area(network, densifier.screens, members, settings)

    def within(points: Points, places: Places) -> np.ndarray:
        away = np.hypot(*settings.metres(places.pixels - middle).T)
        return (away <= radius) & (points.parts == part)

    reach = radius / np.array(settings.spacing) + densifier.placement.reach
    window = _around(middle, reach, densifier.scene)
    found = _mean_of(within, _measure_window(window, densifier, run, on_one_thread), densifier)
    x, y = map(
        float, densifier.scene.geometry.coordinates(middle[0], middle[1], densifier.placement.crs)
    )
    return found and found._replace(kind="automatic", x=x, y=y, radius=radius)


def _polygon(area: Polygons, window: Window, densifier: Densifier, run: Run) -> Reference:
    def within(_: Points, places: Places) -> np.ndarray:
        return area.contain(places.x, places.y, densifier.placement.crs)

    found = _mean_of(within, _measure_window(window, densifier, run), densifier)
    if found is None:
        raise UserError(
            "The reference polygon holds no coherent point. Draw it over stable, built-up ground."
        )
    sides = np.multiply([part.stop - part.start for part in window], densifier.settings.spacing)
    return found._replace(kind="polygon", radius=float(np.sqrt(sides.prod()) / 2))


def _has_every_date(points: Points) -> np.ndarray:
    return ~np.isnan(points.series.local).any(axis=1)


def _mean_of(
    within: Callable[[Points, Places], np.ndarray],
    measured: Iterable[tuple[Points, Places]],
    densifier: Densifier,
) -> Reference | None:
    """The mean of the chosen points of one part: that which has the most."""
    sums: dict[int, list[Any]] = {}
    for points, places in measured:
        inside = within(points, places) & np.isfinite(places.x)
        for part in np.unique(points.parts[inside]).tolist():
            chosen = inside & (points.parts == part)
            # On a date that a point lacks, the screen stands in for it.
            columns = chosen, places.x, places.y, *points.series
            new = [np.nansum(values[chosen], axis=0, dtype=float) for values in columns]
            sums[part] = [a + b for a, b in zip(sums[part], new)] if part in sums else new
    if not sums:
        return None
    part = max(sums, key=lambda part: sums[part][0])
    count, x, y, *series = sums[part]
    mean = PhaseSeries(*(np.array([total / count], np.float32) for total in series))
    windows = 1 + count / np.prod(densifier.settings.window)
    mean = mean._replace(drift=mean.drift / np.float32(windows))
    return Reference("", float(x / count), float(y / count), 0.0, int(count), part, mean)


def _measure_all(window: Window, densifier: Densifier, run: Run) -> tuple[Points, Places]:
    points, places = zip(*_measure_window(window, densifier, run))
    *columns, series = zip(*points)
    joined = Points._make(
        [*map(np.concatenate, columns), PhaseSeries(*map(np.concatenate, zip(*series)))]
    )
    return joined, Places(*map(np.concatenate, zip(*places)))


def _measure_window(
    window: Window, densifier: Densifier, run: Run, on_one_thread: bool = False
) -> Iterator[tuple[Points, Places]]:
    tiling = densifier.tiling((window[0].stop - window[0].start, window[1].stop - window[1].start))
    blocks = []
    for block in plan_blocks(tiling, run.budget_bytes, run.settings.thread_count):
        core = shifted(block.core, window[0].start, window[1].start)
        blocks.append(Block(core, widened(core, tiling.halo, densifier.scene.geometry.shape)[0]))
    if on_one_thread:
        return map(densifier.measure, blocks)
    return run.map(_STAGE, densifier.measure, blocks)


def _around(pixel: np.ndarray, reach: np.ndarray, scene: Scene) -> Window:
    rows, columns = (
        slice(int(max(0, at - np.ceil(steps))), int(min(count, at + np.ceil(steps) + 1)))
        for at, steps, count in zip(pixel, reach, scene.geometry.shape)
    )
    return rows, columns
