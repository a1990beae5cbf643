"""Adding dates to a velocity map: a network on the latest dates, and the old points against it."""

from __future__ import annotations

from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.lookup import by_label
from ...deformation.extension import Extension
from ...deformation.recall import Recalled
from ...deformation.screens import Screens, make_screens
from ...deformation.settings import Settings
from ...engine.blocks import Block, Tiling, plan_blocks
from ...engine.checkpoints import Arrays
from ...engine.run import Run
from ...errors import UserError
from ..phase_linking.linking_setup import neighbour_test
from ..specs.update_velocity import UpdateVelocityOptions
from ..specs.velocity_map import VelocityMapOptions
from .update_ground import find_pixels, recall, reference_points, screen_new_dates
from .update_points import Updater, Zero, step_indices
from .update_stored import AGAIN, StoredMap
from .velocity_dates import listed
from .velocity_delays import Corrections
from .velocity_network import memory_bytes, on_threads, recall_networks
from .velocity_outputs import VelocityOutputs
from .velocity_placement import plan_placement
from .velocity_scene import Scene, open_scene
from .velocity_settings import derive_settings

_POINT_BYTES = 80  # per pixel and date
_INDEX_BYTES = 120  # per point
_HEIGHT_DOUBT = 10.0  # metres that a stored PS may be off; DS keep theirs in the network
_BESIDE_STEP = 2  # dates
_LEAST_COHERENT = 0.1  # of the points: ten times as many as other ground gives by chance
_FEWEST_PS = 20  # to judge the ground by; DS lose coherence with the seasons


def update_velocity(options: UpdateVelocityOptions, run: Run) -> dict[str, int]:
    with closing(StoredMap(options)) as stored:
        scene = open_scene(stored.options)
        stored.load(run)
        return _update(stored, scene, run)


def _update(stored: StoredMap, scene: Scene, run: Run) -> dict[str, int]:
    options, shape = stored.options, scene.geometry.shape
    latest, calendar = screen_new_dates(scene, stored, run)
    dates = [date for date, used in zip(calendar.dates, calendar.used) if used]
    scene = replace(scene, stack=scene.stack.select(map(scene.dates.index, dates)))
    whole = derive_settings(scene, calendar, options, run)
    placement = plan_placement(scene, whole.epochs, whole.largest_height, stored.crs, run)
    pixels, placement = find_pixels(stored, placement, scene.stack.name, run)
    outputs = VelocityOutputs(scene, calendar.dates, placement, options, run)
    outputs.has_steps = stored.has_steps

    recent = np.array([dates.index(date) for date in latest.dates])
    found = np.unique(step_indices(stored.column("step_day"), calendar))
    steps = found[~np.isnan(found)].astype(int).tolist()
    settings = _recent_settings(whole, recent, steps, stored)
    run.require(
        outputs.disk_bytes, memory_bytes(latest, settings, run) + _INDEX_BYTES * len(pixels)
    )
    recalled = recall(stored, pixels, placement, whole, recent)
    screens = _screens(latest, settings, recalled, options, run)
    count, variance = int(stored.used.sum()), screens.model.variance
    extension = Extension(whole.epochs, count, recent, variance, steps, whole.filter_days)
    updater = Updater(stored, pixels, latest, calendar, screens, extension, placement)

    tiling = Tiling(shape, _POINT_BYTES * len(calendar.dates))
    blocks = plan_blocks(tiling, run.budget_bytes, run.settings.thread_count)
    groups = _by_block(pixels, blocks)
    zeros = _zeros(updater, groups, reference_points(stored, pixels, placement, whole))
    guessed = ~calendar.used & ~calendar.empty
    metadata = {**stored.records(), "LAST_DATE": str(calendar.dates[-1])}
    if guessed.any():
        metadata["INTERPOLATED_DATES"] = listed(calendar.dates, guessed)

    tally: Counter[str] = Counter()
    with outputs:
        outputs.record(metadata)
        delivery, before = outputs.delivery(), np.cumsum([0, *map(len, groups)])

        def task(number: int) -> Arrays:
            points = updater.update(zeros, groups[number])
            points.update(delivery.encode(points, int(before[number])))
            if not delivery.displacement:
                del points["displacement"]
            return points

        results = run.map("Adding the dates", task, range(len(blocks)), until=0.92)
        for points, block in zip(results, blocks):
            tally.update(_counts(points))
            outputs.write(block.core, points)
        _report(updater, tally, run)
        run.advance(run.fraction, "Writing the outputs")
    return {"POINT_COUNT": len(pixels), "DATE_COUNT": len(calendar.dates) - len(stored.dates)}


def _recent_settings(
    whole: Settings, recent: np.ndarray, steps: list[int], stored: StoredMap
) -> Settings:
    """Rates are neither pooled nor filtered here: so few dates know them less than the map does."""
    epochs = whole.epochs.only(np.isin(np.arange(whole.epochs.count), recent))
    epochs = epochs if epochs.resolves_height else replace(epochs, kz=None)
    within = {int(np.searchsorted(recent, step)) for step in steps}
    ground = np.nan_to_num(np.abs(stored.column("dem_error")[stored.column("is_ds") == 1]))
    left = _HEIGHT_DOUBT + (float(np.percentile(ground, 99)) if len(ground) else 0)
    return replace(
        whole,
        use_ds=whole.use_ds and len(ground) > 0,
        largest_height=min(whole.largest_height, left),
        epochs=epochs,
        neighbour_test=neighbour_test(stored.options, len(recent)),
        pool_rates=False,
        filter_days=0.0,
        given_steps=tuple(
            n for n in sorted(within) if _BESIDE_STEP <= n <= len(recent) - _BESIDE_STEP
        ),
    )


def _screens(
    scene: Scene, settings: Settings, recalled: Recalled, options: VelocityMapOptions, run: Run
) -> Screens:
    corrections = Corrections(scene, options, run)
    networks = recall_networks(scene, settings, recalled, run)
    if networks is None:
        raise UserError(
            f"The map's points are not coherent on the latest dates of {scene.stack.name}. Either "
            f"it is not the same ground, or the ground has changed too much. {AGAIN}"
        )
    network, first, nodes, _ = networks
    correct, mapper = partial(corrections.apply, network), on_threads(run, "Making the screens")
    return make_screens(network, first, nodes, settings, scene.geometry.shape, correct, mapper)


def _by_block(pixels: np.ndarray, blocks: list[Block]) -> list[np.ndarray]:
    """The indices of the points in each of the row-major `blocks`. Strays go with the first."""
    tops, lefts = (np.unique([block.core[axis].start for block in blocks]) for axis in (0, 1))
    down, across = (
        np.searchsorted(starts, np.maximum(at, 0), "right") - 1
        for starts, at in zip((tops, lefts), pixels.T)
    )
    numbers = down * len(lefts) + across
    ends = np.cumsum(np.bincount(numbers, minlength=len(blocks)))
    return np.split(np.argsort(numbers, kind="stable"), ends[:-1])


def _zeros(updater: Updater, groups: list[np.ndarray], chosen: np.ndarray) -> dict[int, Zero]:
    parts, zeros = updater.stored.column("part"), {}
    by_part = defaultdict(list)
    for group in (group[chosen[group]] for group in groups):
        for part, members in by_label(parts[group]).items():
            by_part[part].append(group[members])
    for part, references in by_part.items():
        zero = updater.reference(references)
        if zero:
            zeros[part] = zero
    if 1 not in zeros:
        raise UserError(
            f"The reference of {updater.stored.path} cannot be measured on the latest dates of "
            f"{updater.scene.stack.name}: its points are gone or no longer coherent. {AGAIN}"
        )
    return zeros


def _counts(points: Arrays) -> dict[str, int]:
    extended, coherent, is_ds = points["extended"], points["coherent"], points["is_ds"]
    kinds = {
        "PS": ~is_ds,
        "DS": is_ds,
        "coherent PS": coherent & ~is_ds,
        "coherent DS": coherent & is_ds,
        "extended": extended,
        "following": points["following"],
    }
    return {name: int(chosen.sum()) for name, chosen in kinds.items()}


def _report(updater: Updater, tally: Counter[str], run: Run) -> None:
    stored, dates, total = updater.stored, updater.scene.dates, len(updater.pixels)
    extended, kind = tally["extended"], "PS" if tally["PS"] >= _FEWEST_PS else "DS"
    if tally[f"coherent {kind}"] < _LEAST_COHERENT * tally[kind]:
        raise UserError(
            f"Only {tally[f'coherent {kind}']:,} of the {tally[kind]:,} {kind} of {stored.path} "
            f"are coherent on the latest dates of {updater.scene.stack.name}. Either it is not "
            f"the same ground, or the ground has changed too much. {AGAIN}"
        )
    added = len(updater.calendar.dates) - len(stored.dates)
    run.log(f"Added {added} date(s) to {extended:,} of {total:,} points.")
    for finding in updater.calendar.findings:
        run.warn(finding)
    if extended < total:
        run.warn(
            f"{total - extended:,} points get no new date, and keep their velocity. They have "
            "ended, are not imaged, or are no longer tied to the reference: see 'last_date'."
        )
    if tally["following"]:
        run.warn(
            f"{tally['following']:,} points are not coherent on the latest dates. They follow "
            "their surroundings there, and have a 'reliability' of 0.5 or less."
        )
    for step in updater.screens.steps:
        if dates[step.date] > stored.dates[-_BESIDE_STEP]:
            run.warn(
                f"The ground moved suddenly between {dates[step.date - 1]} and {dates[step.date]}. "
                f"An update fits no new step: it smooths it, and counts it as velocity. {AGAIN}"
            )
