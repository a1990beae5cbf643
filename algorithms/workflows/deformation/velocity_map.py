"""A PS/DS velocity map: the dates, a network of reliable points, then every pixel against it."""

from __future__ import annotations

import json
from functools import partial

from ...deformation.screens import make_screens
from ...engine.run import Run
from ...io.geometry.model import Geometry
from ...io.geometry.projection import WGS84, parse_crs, transform
from ..specs.velocity_map import VelocityMapOptions
from .velocity_blocks import Densifier, point_block
from .velocity_dates import Calendar, listed, screen_dates
from .velocity_delays import Corrections
from .velocity_findings import describe_dates
from .velocity_network import make_networks, memory_bytes, on_threads
from .velocity_outputs import SIGN, VelocityOutputs
from .velocity_placement import plan_placement
from .velocity_reference import Reference, ReferenceRequest, make_datum
from .velocity_report import VelocityReport
from .velocity_scene import open_scene
from .velocity_settings import derive_settings


def velocity_map(options: VelocityMapOptions, run: Run) -> dict[str, int]:
    scene, calendar = screen_dates(open_scene(options), options, run)
    geometry = scene.geometry
    request = ReferenceRequest(scene, options)
    corrections = Corrections(scene, options, run)
    settings = derive_settings(scene, calendar, options, run)
    crs = options.target_crs or (geometry.crs if geometry.on_map_grid else geometry.metric_crs())
    placement = plan_placement(scene, settings.epochs, settings.largest_height, crs, run)
    outputs = VelocityOutputs(scene, calendar.dates, placement, options, run)
    run.require(outputs.disk_bytes, memory_bytes(scene, settings, run))

    network, first, nodes, imaged = make_networks(scene, settings, run)
    correct, mapper = (
        partial(corrections.apply, network),
        on_threads(run, "Estimating the atmosphere"),
    )
    screens = make_screens(network, first, nodes, settings, geometry.shape, correct, mapper)
    del first, nodes
    densifier = Densifier(scene, calendar, settings, screens, placement)
    reference = request.measure(densifier, network, run)
    datum = make_datum(reference, densifier, network, run)
    metadata = {**_metadata(calendar, reference, crs), **_viewing(geometry)}
    run.log(f"Reference: {metadata['REFERENCE_DESCRIPTION']}. {SIGN}.")

    findings = calendar.findings + describe_dates(densifier, imaged)
    report = VelocityReport(densifier, network, reference, metadata, corrections.notes, findings)
    outputs.has_steps = bool(screens.model.steps)
    with outputs:
        outputs.record(metadata)
        task = partial(point_block, densifier, datum, outputs.delivery())
        tiling = densifier.tiling(geometry.shape)
        for block, found in run.map_blocks("Measuring points", task, tiling, until=0.92):
            outputs.write(block.core, found)
            report.add(found)
        run.advance(run.fraction, "Writing the outputs")
        outputs.no_more_points()
        if options.report:
            report.write(run.output(options.report))
    run.log(report.headline())
    for warning in report.warnings():
        run.warn(warning)
    return {"POINT_COUNT": report.point_count, "PART_COUNT": report.part_count}


def _viewing(geometry: Geometry) -> dict[str, str]:
    """Degrees, for whoever projects other measurements on the line of sight."""
    incidence = geometry.typical(geometry.incidence) if geometry.incidence else None
    angles = {"INCIDENCE": incidence, "LOOK_AZIMUTH": geometry.look_azimuth()}
    return {name: f"{angle:.3f}" for name, angle in angles.items() if angle is not None}


def _metadata(calendar: Calendar, reference: Reference, crs: str) -> dict[str, str]:
    place: dict[str, object] = {"kind": reference.kind, "x": reference.x, "y": reference.y}
    system = parse_crs(crs).name if crs else "pixel coordinates"
    if crs:
        longitude, latitude = transform(reference.x, reference.y, crs, WGS84)
        place.update(longitude=float(longitude), latitude=float(latitude))
    dates, guessed = calendar.dates, ~calendar.used & ~calendar.empty
    where = f"within {reference.radius:.0f} m of" if reference.kind == "automatic" else "at"
    return {
        "SIGN": SIGN,
        "UNITS": "velocity mm/yr; displacement mm; acceleration mm/yr2; dem_error m; step mm; "
        "thermal mm/K",
        "REFERENCE": json.dumps({**place, "points": reference.points, "radius": reference.radius}),
        "REFERENCE_DESCRIPTION": f"{reference.kind}, {reference.points} point(s) {where} "
        f"{reference.x:.9g}, {reference.y:.9g} ({system})",
        "REFERENCE_DATE": str(dates[calendar.zero]),
        "FIRST_DATE": str(dates[0]),
        "LAST_DATE": str(dates[-1]),
        **({"INTERPOLATED_DATES": listed(dates, guessed)} if guessed.any() else {}),
    }
