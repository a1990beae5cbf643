"""Adding dates to a finished velocity map."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal, ogr
from support.files import read_tiff, write_tiff
from support.motion import (
    CRS,
    SPACING,
    TRANSFORM,
    WAVELENGTH,
    Mapped,
    centre_of,
    kz_of,
    moved,
    noise,
    rms,
    save_box,
    save_stack,
    schedule,
    town,
)
from support.running import ONE_BLOCK, TINY_BLOCKS, qgis_process, run

from sarstrata.algorithms.errors import UserError
from sarstrata.algorithms.io.geometry.projection import WGS84, transform
from sarstrata.algorithms.io.geometry.quantity import Quantity
from sarstrata.algorithms.io.stack.stored import open_stack, write_stack
from sarstrata.algorithms.io.vectors import point_reading
from sarstrata.algorithms.paths import Source
from sarstrata.algorithms.simulation import Acquisitions, Deformation, simulate_time_series

COUNT, OLD, SHAPE = 34, 30, (36, 48)
DATES, YEARS, BASELINES = schedule(COUNT)
RAMP = np.broadcast_to(-0.5 * np.arange(SHAPE[1]), SHAPE)
TRUTH = YEARS[:, None, None] * RAMP


class Layer:
    """The fields of a layer of points, ordered by position."""

    def __init__(self, path):
        dataset = ogr.Open(str(path))
        layer = dataset.GetLayer(0)
        self.metadata, self.fields = layer.GetMetadata(), [f.GetName() for f in layer.schema]
        features = sorted(layer, key=lambda feature: feature.GetGeometryRef().GetPoint_2D())
        self.x, self.y = np.array([f.GetGeometryRef().GetPoint_2D() for f in features]).T
        for name in self.fields:
            kind = str if name == "type" or name.endswith("_date") else float
            setattr(self, name, np.array([feature.GetField(name) for feature in features], kind))
        self.series = np.array([getattr(self, name) for name in self.fields if name[0] == "D"]).T
        self.at = (
            ((TRANSFORM[3] - self.y) // SPACING).astype(int),
            ((self.x - TRANSFORM[0]) // SPACING).astype(int),
        )

    def index(self, row, column):
        return int(np.flatnonzero((self.at[0] == row) & (self.at[1] == column))[0])


def first(stack, count):
    path = stack.with_name(f"first{count}.vrt")
    write_stack(open_stack(Source(stack)).select(range(count)), path)
    return path


def update(stack, previous, name="new", settings=None, **options):
    raster, points = stack.with_name(f"{name}.tif"), stack.with_name(f"{name}.gpkg")
    options.update(input=stack, previous=previous, output=raster, points=points)
    outcome = run("updatevelocity", settings, **options)
    layer = Layer(points)
    layer.outcome, layer.raster, layer.path = outcome, raster, points
    return layer


def sloping_town():
    return moved(town(SHAPE, COUNT)[0], TRUTH)


def errors(layer, truth=TRUTH, reference=(1, 1)):
    return layer.series - truth[(slice(None), *layer.at)].T + truth[(slice(None), *reference)]


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    stack = save_stack(tmp_path_factory.mktemp("old"), sloping_town())
    return Mapped(first(stack, OLD), reference_point=centre_of(1, 1))


@pytest.fixture
def stack(tmp_path):
    return save_stack(tmp_path, sloping_town())


def test_the_outputs_are_those_of_a_velocity_map_with_more_dates(old, stack):
    cube, vertical = stack.with_name("d.tif"), stack.with_name("v.tif")
    new, before = update(stack, old.points, displacement=cube), Layer(old.points)
    assert new.fields == before.fields + [f"D{date:%Y%m%d}" for date in DATES[OLD:]]
    assert (new.outcome["POINT_COUNT"], new.outcome["DATE_COUNT"]) == (len(before.x), 4)
    assert not new.outcome.warnings
    np.testing.assert_array_equal([new.x, new.y], [before.x, before.y])
    assert rms(errors(new)[:, OLD:]) < 1.15 * rms(errors(before, TRUTH[:OLD])[:, 1:]) < 1.2
    assert not new.series[new.index(1, 1)].any()
    assert not new.series[:, 0].any()
    assert set(new.last_date) == {f"{DATES[-1]:%Y/%m/%d}"}
    assert 0.75 < np.median(new.velocity_sd / (before.velocity_sd + 1e-9)) < 0.95
    assert new.metadata["REFERENCE"] == before.metadata["REFERENCE"]
    assert new.metadata["LAST_DATE"] == str(DATES[-1])
    np.testing.assert_allclose(read_tiff(new.raster)[0][new.at], new.velocity, atol=1e-3)
    np.testing.assert_allclose(read_tiff(cube)[(slice(None), *new.at)].T, new.series, atol=0.01)
    tiny = update(stack, old.points, "tiny", TINY_BLOCKS, vertical=vertical)
    np.testing.assert_allclose(tiny.series, new.series, atol=0.02)
    np.testing.assert_allclose(read_tiff(vertical)[new.at], tiny.vertical, atol=1e-3)


def test_updates_come_close_to_the_full_run_at_once_and_date_by_date(tmp_path):
    acquisitions = Acquisitions(46, 24, atmosphere=6)
    scene = simulate_time_series((96, 96), acquisitions, Deformation(seasonal=4), 3)
    stack = save_stack(tmp_path, scene.slc, scene.dates, scene.baselines, acquisitions.wavelength)
    area = save_box(tmp_path / "still.geojson", (0, 30), (0, 30))
    cube = tmp_path / "d.tif"
    full = read_tiff(Mapped(stack, reference_area=area, displacement=cube).raster)
    last = read_tiff(cube)[-1]
    old = Mapped(first(stack, 40), reference_area=area)
    stale = np.nanmedian(np.abs(read_tiff(old.raster)[0] - full[0]))
    previous = old.points
    for count in range(41, 46):
        previous = update(first(stack, count), previous, f"upto{count}").path
    for start in (old.points, previous):
        bands = read_tiff(update(stack, start, displacement=cube).raster)
        apart = np.nanmedian(np.abs(bands[0] - full[0]))
        assert apart < 0.5 * min(stale, np.nanmedian(full[1]))
        assert np.nanmedian(np.abs(read_tiff(cube)[-1] - last)) < 0.8
        assert np.nanmedian(bands[1] / full[1]) == pytest.approx(1, abs=0.15)


def test_towers_keep_their_places_heights_and_own_motion(tmp_path):
    heights, truth = np.zeros(SHAPE), TRUTH.copy()
    heights[10, 10], heights[22, 31] = 60, 35
    truth[:, 22, 31] -= 40 * YEARS
    truth[OLD + 1 :, 10, 10] -= 6
    samples = moved(town(SHAPE, COUNT)[0], truth)
    samples *= np.exp(1j * kz_of(BASELINES)[:, None, None] * heights)
    stack = save_stack(tmp_path, samples, baselines=BASELINES, heading=-12.0)
    old = Mapped(first(stack, OLD), reference_point=centre_of(1, 1))
    new, before = update(stack, old.points), Layer(old.points)
    np.testing.assert_array_equal([new.x, new.dem_error], [before.x, before.dem_error])
    for tower, pixel in zip(np.argsort(-new.dem_error), [(10, 10), (22, 31)]):
        assert new.at[1][tower] > pixel[1] + 1
        true = truth[(slice(OLD, None), *pixel)] - truth[OLD:, 1, 1]
        np.testing.assert_allclose(new.series[tower, OLD:], true, atol=2.5)
        assert read_tiff(new.raster)[3][new.at][tower] > 15


def test_lost_points_and_ground_that_is_not_imaged(old, tmp_path):
    samples = sloping_town()
    samples[12:, 16, 16] = noise((COUNT - 12,), 5)
    samples[OLD:, :, 42:] = 0
    new, before = update(save_stack(tmp_path, samples), old.points), Layer(old.points)
    lost, beyond = new.index(16, 16), new.at[1] >= 42
    assert new.reliability[lost] <= 0.5 < np.delete(new.reliability, lost).min()
    assert np.abs(errors(new)[lost, OLD:]).max() < 2.5
    assert np.isnan(new.series[beyond, OLD:]).all()
    assert np.isfinite(new.series[~beyond]).all()
    np.testing.assert_array_equal(new.velocity[beyond], before.velocity[beyond])
    assert f"{beyond.sum()} points get no new date" in new.outcome.warnings
    assert "1 points are not coherent" in new.outcome.warnings


def test_unfit_dates_and_dates_left_out(old, tmp_path):
    samples = sloping_town()
    samples[31] = 3 * noise(SHAPE, 9)
    stack = save_stack(tmp_path, samples)
    new = update(first(stack, 33), old.points, exclude_dates=str(DATES[30]))
    assert new.metadata["INTERPOLATED_DATES"] == str(DATES[31])
    assert "Incoherent dates" in new.outcome.warnings
    newer = update(stack, new.path, "newer")
    assert newer.fields[-4:] == [f"D{DATES[n]:%Y%m%d}" for n in (29, 31, 32, 33)]
    assert newer.metadata["INTERPOLATED_DATES"] == str(DATES[31])
    assert rms(errors(newer, np.delete(TRUTH, 30, axis=0))[:, -3:]) < 1.2
    with pytest.raises(UserError, match=r"no date to add.*Incoherent"):
        update(first(stack, 32), old.points, exclude_dates=str(DATES[30]))


def test_an_old_step_stays_out_of_the_velocity_and_a_new_one_is_announced(tmp_path):
    bowl = np.exp(-((np.hypot(*(np.indices(SHAPE) - [[[20]], [[30]]])) / 9) ** 2))
    truth = TRUTH - 20 * bowl * (np.arange(COUNT) >= 22)[:, None, None]
    stack = save_stack(tmp_path, moved(town(SHAPE, COUNT)[0], truth))
    old = Mapped(first(stack, OLD), reference_point=centre_of(1, 1), step_dates=str(DATES[22]))
    new = update(stack, old.points)
    np.testing.assert_array_equal(new.step_date, Layer(old.points).step_date)
    assert rms(new.velocity - RAMP[new.at] + RAMP[1, 1]) < 0.5
    assert rms(errors(new, truth)[:, OLD:]) < 1.2
    assert "suddenly" not in new.outcome.warnings
    old = Mapped(first(stack, 22), reference_point=centre_of(1, 1))
    assert "moved suddenly" in update(first(stack, 26), old.points).outcome.warnings


def test_parts_keep_their_own_references(tmp_path):
    truth = np.tile(TRUTH, 3)
    samples = moved(town(truth.shape[1:], COUNT)[0], truth)
    samples[:, :, 48:96] = noise((COUNT, *SHAPE), 4)
    stack = save_stack(tmp_path, samples)
    new = update(stack, Mapped(first(stack, OLD), max_arc=400).points)
    assert set(new.part) == {1, 2}
    for part in (1, 2):
        error = errors(new, truth)[new.part == part]
        line = np.polyfit(YEARS[:OLD], error[:, :OLD].mean(axis=0), 1)
        assert rms(error[:, OLD:] - np.polyval(line, YEARS[OLD:])) < 1.2


def test_tiled_points_and_an_extent_through_qgis(stack):
    (west, north), (east, south) = centre_of(5.5, 8.5), centre_of(33.5, 44.5)
    tiled, points = stack.with_name("old.vrt"), stack.with_name("new.gpkg")
    options = {"extent": (west, south, east, north), "reference_point": centre_of(7, 10)}
    outputs = {"output": stack.with_name("old.tif"), "points": tiled}
    run("velocitymap", TINY_BLOCKS, input=first(stack, OLD), **outputs, **options)
    raster = stack.with_name("new.tif")
    qgis_process("updatevelocity", INPUT=stack, PREVIOUS=tiled, OUTPUT=raster, POINTS=points)
    new = Layer(points)
    assert len(new.x) == len(Layer(tiled).x)
    assert rms(errors(new, reference=(7, 10))[:, OLD:]) < 1.2


def test_stacks_that_do_not_continue_the_map_are_refused(old, stack, tmp_path):
    whole, other = open_stack(Source(stack)), tmp_path / "other.vrt"
    shifted = replace(whole.geometry, transform=(TRANSFORM[0] + 7, *TRANSFORM[1:]))
    between = replace(whole.images[-1], date=DATES[3] + (DATES[1] - DATES[0]) / 2)
    elsewhere = save_stack(tmp_path / "elsewhere", np.roll(sloping_town(), 1, axis=2))
    for wrong, message in (
        (whole.select(range(OLD)), "no date to add"),
        (whole.select(range(2, COUNT)), "lacks 2 of the dates"),
        (replace(whole, images=(*whole.images[:-1], between)), "Only later dates"),
        (replace(whole, geometry=shifted), "not the same ground"),
        (open_stack(Source(elsewhere)), "not the same ground"),
    ):
        write_stack(wrong, other)
        with pytest.raises(UserError, match=message):
            update(other, old.points, settings=ONE_BLOCK)
        assert not list(tmp_path.glob("new.*"))


def test_points_that_cannot_be_extended_are_refused(old, stack, tmp_path):
    gdal.VectorTranslate(str(tmp_path / "p.shp"), str(old.points), options="-select velocity")
    with pytest.raises(UserError, match="no record"):
        update(stack, tmp_path / "p.shp")
    copy = shutil.copy(old.points, tmp_path / "copy.gpkg")
    same = f"{copy}|layername=points"
    with pytest.raises(UserError, match="input"):
        run("updatevelocity", input=stack, previous=copy, output=tmp_path / "v.tif", points=same)
    package = ogr.Open(str(copy), update=1)
    package.ExecuteSQL("ALTER TABLE points DROP COLUMN coherence")
    del package
    with pytest.raises(UserError, match="lacks the field 'coherence'"):
        update(stack, copy)
    package = ogr.Open(str(copy), update=1)
    released = {key: value for key, value in old.reference.items() if key != "radius"}
    package.GetLayer(0).SetMetadataItem("REFERENCE", json.dumps(released))
    del package
    with pytest.raises(UserError, match="earlier version"):
        update(stack, copy)


@pytest.mark.parametrize("native", [True, False])
def test_reading_in_bulk_gives_what_ogr_gives(old, monkeypatch, native):
    monkeypatch.setattr(point_reading, "_CELLS_AT_ONCE", 3 * 64)
    if not native:
        monkeypatch.setattr(point_reading, "native_calls", lambda: None)
    names = ["velocity", "dem_error", f"D{DATES[0]:%Y%m%d}"]
    batches = point_reading.read_numbers([old.points], "points", names)
    positions, values = map(np.concatenate, zip(*batches))
    layer, order = Layer(old.points), np.lexsort(positions.T[::-1])
    np.testing.assert_array_equal(positions[order].T, [layer.x, layer.y])
    np.testing.assert_allclose(values[order].T, [getattr(layer, n) for n in names], rtol=1e-6)


def test_radar_geometry_and_thermal_expansion(tmp_path):
    warmth = 12 + 11 * np.sin(2 * np.pi * YEARS) + np.random.RandomState(1).normal(0, 4, COUNT)
    truth, table = TRUTH.copy(), tmp_path / "weather.csv"
    truth[:, 10, 10] += 0.2 * (warmth - warmth[0])
    table.write_text("\n".join(["date,temperature", *map("{},{:.2f}".format, DATES, warmth)]))
    x, y = centre_of(*np.indices(SHAPE))
    longitude, latitude = (
        Quantity(Source(write_tiff(tmp_path / f"{n}.tif", degrees)))
        for n, degrees in enumerate(transform(x, y, CRS, WGS84))
    )
    radar = {"transform": None, "crs": "", "longitude": longitude, "latitude": latitude}
    stack = save_stack(tmp_path, moved(town(SHAPE, COUNT)[0], truth), **radar)
    old = Mapped(first(stack, OLD), reference_point=(*centre_of(1, 1), CRS), temperatures=table)
    new = update(stack, old.points)
    warm = new.index(10, 10)
    assert rms(errors(new, truth)[:, OLD:]) < 1.2
    assert new.thermal[warm] == pytest.approx(0.2, abs=0.04)
    assert new.velocity[warm] == pytest.approx(RAMP[10, 10] - RAMP[1, 1], abs=0.6)
    assert gdal.Open(str(new.raster)).GetGeoTransform() == (
        gdal.Open(str(old.raster)).GetGeoTransform()
    )
    table.unlink()
    with pytest.raises(UserError, match=r"weather\.csv does not exist\. Put it back"):
        update(stack, old.points)


def test_weak_ps_keep_their_own_phase(tmp_path):
    samples = sloping_town()
    samples[:, 4::6, 4::6] *= np.exp(1j * np.random.RandomState(2).normal(0, 1, (COUNT, 6, 8)))
    stack = save_stack(tmp_path, samples)
    new = update(stack, Mapped(first(stack, OLD), reference_point=centre_of(1, 1)).points)
    weak = new.coherence < 0.75
    own = samples[(-1, *new.at)] / samples[(-2, *new.at)] * samples[-2, 1, 1] / samples[-1, 1, 1]
    apart = np.abs(np.angle(moved(own, new.series[:, -2] - new.series[:, -1])))
    assert weak.sum() > 10
    assert np.mean(apart[weak] < 0.5) > 0.9


def test_ps_too_weak_to_be_found_on_the_latest_dates_carry_the_update(tmp_path):
    dates, years, baselines = schedule(91)
    truth, random = years[:, None, None] * RAMP / 4, np.random.RandomState(5)
    jitter = random.normal(0, 1.1, truth.shape)
    stack = save_stack(
        tmp_path, moved(town(SHAPE, 91)[0], truth) * np.exp(1j * jitter), dates, baselines
    )
    old = Mapped(first(stack, 90))
    new = update(stack, old.points)
    assert len(new.x) > 30
    assert np.isfinite(new.series[:, -1]).all()
    seen = errors(new, truth + jitter * 1000 * WAVELENGTH / (4 * np.pi))
    seen -= np.median(seen, axis=0)
    assert np.mean(np.abs(seen[:, -1] - np.median(seen, axis=1)) < 3) > 0.9


def test_a_district_that_has_become_noise_does_not_vouch_for_itself(tmp_path):
    truth = np.tile(TRUTH, (2, 2))
    samples = moved(town(truth.shape[1:], COUNT)[0], truth)
    old = Mapped(first(save_stack(tmp_path / "old", samples), OLD), reference_point=centre_of(1, 1))
    samples[12:, :, 48:] = 8 * noise((COUNT - 12, 72, 48), 6)
    new = update(save_stack(tmp_path, samples), old.points)
    trusted, changed = (new.reliability > 0.5) & np.isfinite(new.series[:, -1]), new.at[1] >= 48
    assert trusted[changed].mean() < 0.03 < 0.97 < trusted[~changed].mean()
    assert errors(new, truth)[~changed, OLD:].std(axis=0).max() < 0.8
