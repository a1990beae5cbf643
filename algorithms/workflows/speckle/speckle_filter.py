"""Speckle filtering of one image, a polarimetric image or a stack."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.windows import shifted
from ...engine.blocks import Block, Tiling
from ...engine.run import Run
from ...errors import UserError
from ...io.rasters.datasets import is_complex, open_raster
from ...io.rasters.writer import Band, Layout, describe_bands
from ...io.stack.model import Stack
from ...io.stack.stored import open_stack
from ...speckle import scales
from ...speckle.filtering import DATES_AT_ONCE, DatedImages, Recipe, filter_series
from ...speckle.model import Filtered
from ...speckle.polarimetry import matrix_elements, plane_scales, upper_triangle
from ..outputs import RasterOutput
from ..specs.speckle_filter import METHODS, SpeckleFilterOptions
from ..stack_output import StackOutput
from .speckle_bands import group_bands, name_bands
from .speckle_input import SpeckleSurvey, read_bands, survey

_FEWEST_DATES = 3
_FLOOR = 1e-6  # of a band's typical intensity: what no power at all becomes in decibels
_UNITS = {scales.INTENSITY: "intensity", scales.AMPLITUDE: "amplitude", scales.DECIBELS: "dB"}


@dataclass(frozen=True)
class _Plan:
    stack: Stack
    found: SpeckleSurvey
    series: list[tuple[np.ndarray, Recipe]]  # band indices as (date, channel), and their filter
    output_scale: str
    layers: dict[str, tuple[int, str]]  # the band count and type of each wanted output


def speckle_filter(options: SpeckleFilterOptions, run: Run) -> dict[str, float]:
    stack = open_stack(options.input, allow_real=True)
    _check_input(options)
    named = name_bands(stack, options.input)
    found = survey(stack, named, options, run)
    groups = group_bands(stack, named, found.scales, options.bands)
    _check_groups(options, groups)
    for band in named:
        if band.ancillary:
            run.log(f"Copied as it is, being no backscatter: {band.label}.")
    series = [(bands, _recipe(options, found, len(bands))) for bands in groups]
    for bands, recipe in series:
        dates, channels = bands.shape
        run.log(f"{METHODS[recipe.method]}: {dates} acquisition(s) of {channels} channel(s).")
    outputs = _outputs(options, stack, groups, run)
    run.require(sum(output.disk_bytes for output in outputs.values()))
    count = len(stack.images)
    elements = sum(len(bands) * len(upper_triangle(bands.shape[1])) for bands in groups)
    kinds = {"stack": (count, "complex64"), "covariance": (elements, "complex64")}
    layers = {name: kinds.get(name, (count, "float32")) for name in outputs}
    plan = _Plan(stack, found, series, options.output_scale, layers)
    halo = max(recipe.reach for _, recipe in series)
    tiling = Tiling(stack.shape, _bytes_per_pixel(plan), (halo, halo))
    until = 0.8 if stack.geometry.geolocated and not stack.geometry.on_map_grid else 0.95
    powerless = 0
    with ExitStack() as open_outputs:
        for output in outputs.values():
            output.metadata["INPUT_LOOKS"] = f"{found.looks:.3g}"
            open_outputs.enter_context(output)
        for block, result in run.map_blocks("Filtering", partial(_filter, plan), tiling, until):
            powerless += int(result["powerless"])
            for name, output in outputs.items():
                output.write(block.core, result[name])
    if powerless:
        value = "60 dB below their band's typical level"
        run.warn(
            f"{powerless:,} pixels have no power even after filtering, as happens below the noise "
            f"floor. They are set to {value if options.output_scale == scales.DECIBELS else 0}."
        )
    return {"INPUT_LOOKS": found.looks}


def _check_input(options: SpeckleFilterOptions) -> None:
    path = options.input.path
    dataset = open_raster(options.input)
    kinds = {is_complex(dataset.GetRasterBand(n + 1)) for n in range(dataset.RasterCount)}
    if len(kinds) > 1:
        raise UserError(f"{path} mixes complex and real bands. Save the images on their own.")
    if kinds != {True} and (options.output_stack or options.output_covariance):
        raise UserError(
            f"{path} is not complex-valued, so it has no phase. Skip the complex stack and the "
            "covariance outputs, or select single-look complex (SLC) images."
        )
    if options.window and options.window % 2 == 0:
        raise UserError(f"A window of {options.window} has no centre pixel. Give an odd size.")


def _check_groups(options: SpeckleFilterOptions, groups: list[np.ndarray]) -> None:
    path = options.input.path
    if options.output_covariance and all(bands.shape[1] < 2 for bands in groups):
        raise UserError(
            f"A covariance needs several polarisations, and {path} names none that belong "
            "together. Build a stack with a polarisation column, or set 'Bands are' to "
            "polarisations."
        )
    dates = min(len(bands) for bands in groups)
    if options.method in ("multitemporal", "homogeneous") and dates < _FEWEST_DATES:
        raise UserError(
            f"{path} has {dates} acquisition(s), but the method '{METHODS[options.method]}' needs "
            f"at least {_FEWEST_DATES}. Choose the non-local method, or add images."
        )


def _recipe(options: SpeckleFilterOptions, found: SpeckleSurvey, dates: int) -> Recipe:
    method = options.method
    if method == "automatic":
        method = "multitemporal" if dates >= _FEWEST_DATES else "non_local"
    window = options.window or (11 if method == "homogeneous" else 7)
    covariance = options.output_covariance is not None
    return Recipe(method, found.looks, found.correlation, window, options.strength, covariance)


def _outputs(
    options: SpeckleFilterOptions, stack: Stack, groups: list[np.ndarray], run: Run
) -> dict[str, RasterOutput]:
    described = describe_bands(open_raster(options.input))
    kept = "DATE", "TRACK", "POLARISATION"
    bands = [
        Band(
            band.description or image.label,
            metadata={key: band.metadata[key] for key in kept if key in band.metadata},
        )
        for band, image in zip(described, stack.images)
    ]
    rasters = {
        "filtered": (options.output, _UNITS[options.output_scale]),
        "looks": (options.output_looks, "looks"),
        "ratio": (options.output_ratio, "ratio"),
    }
    filtered = {int(index) for group in groups for index in group.flat}
    outputs = {}
    for name, (path, unit) in rasters.items():
        if path:
            own = [
                replace(b, unit=unit) if n in filtered else described[n]
                for n, b in enumerate(bands)
            ]
            outputs[name] = RasterOutput(run, path, Layout(stack.geometry, own), options)
    if options.output_stack:
        outputs["stack"] = StackOutput(run, options.output_stack, stack)
    if options.output_covariance:
        elements = [
            Band(f"C{m + 1}{n + 1}: {bands[date[m]].description} × {bands[date[n]].description}*")
            for group in groups
            for date in group
            for m, n in upper_triangle(len(date))
        ]
        layout = Layout(stack.geometry, elements, np.complex64)
        outputs["covariance"] = RasterOutput(run, options.output_covariance, layout, options)
    return outputs


def _bytes_per_pixel(plan: _Plan) -> float:
    bands, recipe = max(plan.series, key=lambda series: series[0].size)
    dates, channels = bands.shape
    planes = channels**2 if recipe.covariance else channels
    results = sum(count * np.dtype(kind).itemsize for count, kind in plan.layers.values())
    if recipe.method == "homogeneous":
        return results + dates * channels * (48 + 4 * channels)
    return results + 40 * channels * min(dates, DATES_AT_ONCE) + 60 + 40 * planes


def _filter(plan: _Plan, block: Block) -> dict[str, np.ndarray]:
    core, padded = ([part.stop - part.start for part in w] for w in (block.core, block.window))
    result = {name: np.empty((count, *core), kind) for name, (count, kind) in plan.layers.items()}
    for index in (index for index, scale in enumerate(plan.found.scales) if not scale):
        values, valid = read_bands(plan.stack.select([index]), block.core)
        for name, layer in result.items():
            layer[index] = np.where(valid[0], values[0], np.nan) if name == "filtered" else np.nan
    powerless = elements = 0
    for group, recipe in plan.series:
        series = DatedImages(partial(_fetch, plan, group, block), (*group.shape, *padded))
        for bands, (own, filtered) in zip(group, filter_series(series, recipe, block.inner)):
            powerless += int(np.count_nonzero(filtered.planes[: len(bands)] <= 0))
            for name, values in _layers(plan, bands, own, filtered):
                if name == "covariance":
                    result[name][elements : elements + len(values)] = values
                    elements += len(values)
                else:
                    result[name][bands] = values
    return {**result, "powerless": np.array(powerless)}


def _fetch(
    plan: _Plan, group: np.ndarray, block: Block, part: tuple[slice, ...]
) -> tuple[np.ndarray, np.ndarray]:
    bands = group[part[:2]]
    window = shifted((part[2], part[3]), block.window[0].start, block.window[1].start)
    samples, valid = read_bands(plan.stack.select(bands.ravel()), window)
    brightness = plan.found.brightness[bands.ravel(), None, None]
    if np.iscomplexobj(samples):
        samples /= np.sqrt(brightness)
    else:
        for plane, index in zip(samples, bands.flat):
            plane[...] = scales.to_intensity(plane, plan.found.scales[index])
        samples = samples * valid / brightness
    shape = *bands.shape, *samples.shape[1:]
    return samples.reshape(shape), valid.reshape(shape)


def _layers(
    plan: _Plan, bands: np.ndarray, own: np.ndarray, filtered: Filtered
) -> Iterator[tuple[str, np.ndarray]]:
    """What was asked for of one acquisition, in the input's calibration."""
    brightness = plan.found.brightness[bands, None, None]
    intensity = filtered.planes[: len(bands)]
    power = intensity * brightness
    yield "filtered", scales.from_intensity(power, plan.output_scale, _FLOOR * brightness)
    if "looks" in plan.layers:
        yield "looks", filtered.looks
    if "ratio" in plan.layers:
        yield "ratio", scales.to_intensity(own, scales.INTENSITY) / np.maximum(intensity, _FLOOR)
    if "stack" in plan.layers:
        yield "stack", np.sqrt(np.maximum(power, 0)) * np.exp(1j * np.angle(own))
    if "covariance" in plan.layers:
        planes = filtered.planes * plane_scales(brightness, len(filtered.planes))
        yield "covariance", matrix_elements(planes, len(bands))
