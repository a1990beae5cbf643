"""The block stage of an update: from stored points to the same points with more dates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...deformation.continuation import Known, Recent, measure_known, surroundings
from ...deformation.extension import Extension
from ...deformation.motion import Motion
from ...deformation.screens import Screens
from ...deformation.series import first_and_last, on_all_dates, zeroed
from ...engine.checkpoints import Arrays
from .update_ground import phase_of_heights, places_of
from .update_stored import StoredMap
from .velocity_dates import Calendar
from .velocity_placement import Placement
from .velocity_scene import Scene


class Zero(NamedTuple):
    """The reference of one of the map's parts, on the latest dates."""

    part: int  # of the new network
    smooth: np.ndarray
    fast: np.ndarray


@dataclass(frozen=True, eq=False)
class Updater:
    """Takes points by their indices in `stored`. Those of one call should lie close together."""

    stored: StoredMap
    pixels: np.ndarray  # (point, 2); -1 for those that lie on no pixel
    scene: Scene  # of the latest dates
    calendar: Calendar  # of all
    screens: Screens
    extension: Extension
    placement: Placement

    def reference(self, groups: list[np.ndarray]) -> Zero | None:
        """The mean of the points in `groups`; None if the new network reaches none of them."""
        every = np.concatenate(groups)
        parts = self.screens.grid.parts_at(self.pixels[every])
        if not parts.any():
            return None
        part = int(np.bincount(parts[parts > 0]).argmax())
        smooth, local, _ = surroundings(self.screens, self._read(every[parts == part])[2])
        rough, found = (smooth + local).mean(axis=0), []
        for group in groups:
            tied = group[self.screens.grid.parts_at(self.pixels[group]) == part]
            if len(tied):
                found.append(self._measure(self._read(tied)[2], rough))
        recent = Recent(*map(np.concatenate, zip(*found)))
        # On a date that a point lacks, the screen stands in for it.
        return Zero(part, recent.smooth.mean(axis=0), np.nan_to_num(recent.fast).mean(axis=0))

    def update(self, zeros: dict[int, Zero], chosen: np.ndarray) -> Arrays:
        """The fields of the outputs, and flags of what became of each point."""
        rows, old, known = self._read(chosen)
        shape = len(chosen), len(self.extension.recent)
        smooth, fast = np.zeros((2, *shape), np.float32)
        parts, extended = self.screens.grid.parts_at(known.pixels), np.zeros(len(chosen), bool)
        for label in zeros.keys() & np.unique(rows["part"]).tolist():
            zero = zeros[label]
            members = (rows["part"] == label) & (parts == zero.part)
            smooth[members], fast[members], extended[members] = zero.smooth, zero.fast, True
        recent = self._measure(known, smooth + fast)
        smooth, fast = recent.smooth - smooth, recent.fast - fast
        extended &= (self.pixels[chosen, 0] >= 0) & self.extension.joinable(old, fast)
        extended &= ~np.isnan(fast[:, len(self.extension.shared) :]).all(axis=1)
        extended &= recent.coherent | ~np.isnan(old.displacement[:, -1])  # a PS that ended stays so

        added = self.extension.epochs.count - self.extension.stored
        longer = np.pad(old.displacement, ((0, 0), (0, added)), constant_values=np.nan)
        motion = Motion._make([*(values.copy() for values in old[:-1]), longer])
        if extended.any():
            before = Motion(*(values[extended] for values in old))
            after = self.extension.extend(before, smooth[extended], fast[extended])
            for values, new in zip(motion, after):
                values[extended] = new
        reliability = np.fmin(rows["reliability"], np.where(extended, recent.reliability, 1))
        return {
            **self._fields(chosen, rows, motion),
            "reliability": reliability,
            "extended": extended,
            "following": extended & ~recent.own,
            "coherent": recent.coherent & (parts > 0),
        }

    def _fields(self, chosen: np.ndarray, rows: Arrays, motion: Motion) -> Arrays:
        calendar, used = self.calendar, np.flatnonzero(self.calendar.used)
        pixels, positions = np.maximum(self.pixels[chosen], 0), self.stored.positions[chosen]
        places = places_of(pixels, positions, rows["dem_error"], self.placement)
        series = on_all_dates(motion.displacement, motion.velocity, calendar.years, calendar.used)
        series = zeroed(series, calendar.zero)
        series[:, calendar.empty] = np.nan
        first, last = first_and_last(motion.displacement)
        steps = used[np.nan_to_num(motion.step_date).astype(int)]
        return {
            **motion._asdict(),
            **places._asdict(),
            "pixels": np.where(self.pixels[chosen] < 0, -1, places.pixels),
            "displacement": series,
            "first_date": used[first],
            "last_date": used[last],
            "step_date": np.where(np.isnan(motion.step_date), np.nan, steps),
            "vertical": motion.velocity / np.cos(np.radians(places.incidence)),
            "is_ds": rows["is_ds"] == 1,
            "coherence": rows["coherence"].copy(),
            "part": np.nan_to_num(rows["part"]).astype(np.int32),
        }

    def _read(self, chosen: np.ndarray) -> tuple[Arrays, Motion, Known]:
        rows, extension = self.stored.rows(chosen), self.extension
        pixels, used = np.maximum(self.pixels[chosen], 0), self.stored.used
        series = rows["displacement"] if used.all() else rows["displacement"][:, used]
        steps = step_indices(rows["step_day"], self.calendar)
        fields = {**rows, "step_date": steps, "displacement": np.ascontiguousarray(series)}
        old = Motion._make(fields[name] for name in Motion._fields)
        pattern = extension.epochs.height_phase[extension.recent]
        height_phase = phase_of_heights(rows["dem_error"], pixels, pattern, self.placement)
        shared = extension.filled(old)[:, extension.shared]
        is_ds = rows["is_ds"] == 1
        return rows, old, Known(pixels, is_ds, rows["coherence"], height_phase, shared)

    def _measure(self, known: Known, reference: np.ndarray) -> Recent:
        samples = np.zeros(known.height_phase.shape, np.complex64)
        if len(samples):
            first, last = known.pixels.min(axis=0), known.pixels.max(axis=0) + 1
            window = slice(int(first[0]), int(last[0])), slice(int(first[1]), int(last[1]))
            rows, columns = (known.pixels - first).T
            samples[:] = self.scene.read_window(window)[0][:, rows, columns].T
        return measure_known(self.screens, known, samples, reference)


def step_indices(days: np.ndarray, calendar: Calendar) -> np.ndarray:
    """From days after the first date to places among the used dates. NaN stays NaN."""
    found = np.searchsorted(calendar.years[calendar.used] * 365.25, days - 0.5)
    return np.where(np.isnan(days), np.nan, found).astype(np.float32)
