import datetime as dt
import pickle
import sqlite3
import sys
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from osgeo import gdal, ogr
from support.files import listing

from sarstrata.algorithms.engine.blocks import Tiling
from sarstrata.algorithms.engine.run import Run
from sarstrata.algorithms.errors import UserError
from sarstrata.algorithms.io.vectors import points, sqlite_rows
from sarstrata.algorithms.io.vectors.cells import Texts, to_cells
from sarstrata.algorithms.io.vectors.layers import Polygons, read_points
from sarstrata.algorithms.io.vectors.points import Column, PointWriter
from sarstrata.algorithms.paths import Layer

COLUMNS = [Column("rate"), Column("part", int), Column("type", str)]
NUMBER = Column("number", int)
X, Y = np.array([500000.0, 500100.5]), np.array([4e6, 4000200.0])
VALUES = {"rate": np.float32([1.1, np.nan]), "part": [1, 2], "type": np.array(["PS", "d'é\""])}


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson", "fgb", "vrt"])
@pytest.mark.parametrize("three_d", [False, True])
def test_points_are_read_back_by_gdal(tmp_path, ending, three_d):
    path = tmp_path / f"é &<'\" points.{ending}"
    with PointWriter(path, "EPSG:32631", COLUMNS, three_d) as writer:
        writer.write([X, Y, np.array([5.0, 6.0])][: 2 + three_d], VALUES)
    dataset = ogr.Open(str(path))
    layer = dataset.GetLayer(0)
    assert layer.GetFeatureCount() == 2
    assert layer.GetExtent() == (*X, *Y)
    assert layer.GetSpatialRef().GetAuthorityCode(None) == "32631"
    found = sorted((f["part"], f["rate"], f["type"], f.geometry().GetZ()) for f in layer)
    assert found == [(1, 1.1, "PS", 5 * three_d), (2, None, "d'é\"", 6 * three_d)]
    layer.SetSpatialFilterRect(500050, 4e6, 500200, 4.1e6)
    assert [feature["part"] for feature in layer] == [2]
    longitude = read_points(Layer(path), ["rate"], "EPSG:4326").x
    assert longitude.min() == pytest.approx(3.0)


def scattered(count):
    return np.random.RandomState(count).uniform(0, 1000, (2, count)) + np.array([[5e5], [4e6]])


def found_in(layer, west, south, east, north):
    layer.SetSpatialFilterRect(west, south, east, north)
    return sorted(feature["number"] for feature in layer)


@pytest.mark.parametrize("count", [0, 1, 9000])
def test_the_spatial_index_is_sound_and_follows_edits(tmp_path, count):
    path, (x, y), numbers = tmp_path / "many.gpkg", scattered(count), np.arange(count)
    with PointWriter(path, "EPSG:32631", [Column("number", int)]) as writer:
        for part in np.array_split(numbers, 3):
            writer.write([x[part], y[part]], {"number": part})
    dataset = ogr.Open(str(path), update=1)
    layer = dataset.GetLayer(0)
    assert layer.TestCapability(ogr.OLCFastSpatialFilter)
    assert layer.GetFeatureCount() == count
    inside = (abs(x - 500_400) <= 200) & (abs(y - 4_000_500) <= 100)
    assert found_in(layer, 500_200, 4_000_400, 500_600, 4_000_600) == numbers[inside].tolist()
    for n in numbers[:20].tolist():
        assert found_in(layer, x[n] - 1e-6, y[n] - 1e-6, x[n] + 1e-6, y[n] + 1e-6) == [n]

    layer.StartTransaction()
    for number in numbers[::2].tolist():
        layer.DeleteFeature(number + 1)
    added = ogr.Feature(layer.GetLayerDefn())
    added["number"] = -1
    added.SetGeometry(ogr.CreateGeometryFromWkt("POINT (500400 4000500)"))
    layer.CreateFeature(added)
    layer.CommitTransaction()
    left = [-1, *numbers[inside & (numbers % 2 == 1)]]
    assert found_in(layer, 500_200, 4_000_400, 500_600, 4_000_600) == left
    del layer, dataset
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT rtreecheck('rtree_many_geom')").fetchall() == [("ok",)]


@pytest.mark.parametrize("ending", ["gpkg", "vrt"])
def test_gdal_can_index_at_the_end(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(points, "indexes_as_it_goes", lambda: False)
    with PointWriter(tmp_path / f"it's.{ending}", "EPSG:32631", COLUMNS) as writer:
        writer.write([X, Y], VALUES)
    (package,) = tmp_path.rglob("*.gpkg")
    with closing(sqlite3.connect(package)) as database:
        assert database.execute('SELECT id FROM "rtree_it\'s_geom"').fetchall() == [(1,), (2,)]


def test_the_kernel_stores_what_pythons_module_does(tmp_path, monkeypatch):
    assert sqlite_rows.native_calls() or sys.platform != "linux"
    columns = [
        Texts(["é", None, "", "d'é\"" * 50], np.arange(4)),
        np.array([1.5, np.nan, -2, 1e300]),
        np.frombuffer(b"a\0bc\0\0de", "V2"),
        np.array([0, -7, 2**40, 3]),
        to_cells(Column("e", str), ["PS", "DS", "PS", ""]),
    ]
    stored = []
    for name in ("native", "plain"):
        with closing(sqlite3.connect(tmp_path / name)) as database:
            database.execute("CREATE TABLE t (a TEXT, b REAL, c BLOB, d INTEGER, e TEXT)")
            sqlite_rows.insert_rows(tmp_path / name, "t", "abcde", columns)
            stored.append(repr(database.execute("SELECT * FROM t").fetchall()))
            with pytest.raises(sqlite3.OperationalError, match="no such table"):
                sqlite_rows.insert_rows(tmp_path / name, "other", "abcde", columns)
        monkeypatch.setattr(sqlite_rows, "native_calls", lambda: None)
    assert stored[0] == stored[1]
    assert r"(None, None, b'bc', -7, 'DS'), ('', -2.0, b'\x00\x00'" in stored[0]


def encode_block(encoder, block):
    """A point in each pixel of every third row from the tenth on, numbered by its pixel."""
    rows, columns = (axis.ravel() for axis in np.mgrid[block.core])
    rows, columns = (axis[(rows % 3 == 0) & (rows >= 10)] for axis in (rows, columns))
    values = {"number": rows * 25 + columns}
    return {"points": encoder.encode([columns, rows], values, block.pixels_before)}


@pytest.mark.parametrize("ending", ["gpkg", "vrt", "fgb"])
def test_blocks_encode_their_own_points(tmp_path, ending):
    path, tiling = tmp_path / f"points.{ending}", Tiling((35, 25), 1, size=(10, 10))
    with Run() as run, PointWriter(run.output(path), "EPSG:32631", [NUMBER]) as writer:
        task = partial(encode_block, pickle.loads(pickle.dumps(writer.encoder)))
        for _, result in run.map_blocks("Encoding", task, tiling):
            writer.append(result["points"])
    dataset = ogr.Open(str(path))
    layer = dataset.GetLayer(0)
    assert writer.count == layer.GetFeatureCount() == 8 * 25
    assert layer.GetExtent() == (0, 24, 12, 33)
    assert found_in(layer, 8.5, 17, 10.5, 22) == [459, 460, 534, 535]
    layer.SetSpatialFilter(None)
    by_id = {feature.GetFID(): feature["number"] for feature in layer}
    assert {fid: layer.GetFeature(fid)["number"] for fid in by_id} == by_id


@pytest.mark.parametrize("ending", ["gpkg", "vrt", "shp"])
def test_every_kind_of_column_may_be_null(tmp_path, ending):
    columns = [Column("rate"), Column("n", int), Column("note", str), Column("step", dt.date)]
    values = {
        "rate": [0.5, np.inf],
        "n": [3.0, np.nan],
        "note": ["a", None],
        "step": np.array(["2021-03-28", "NaT"], "datetime64[D]"),
    }
    with PointWriter(tmp_path / f"a.{ending}", "EPSG:32631", columns) as writer:
        writer.write([X, Y], values)
        writer.metadata["NOTE"] = "<é & 'x'>"
    dataset = gdal.OpenEx(str(tmp_path / f"a.{ending}"))
    layer = dataset.GetLayer(0)
    assert layer.schema[3].GetType() == ogr.OFTDate
    assert [list(f.items().values()) for f in layer] == [[0.5, 3, "a", "2021/03/28"], [None] * 4]
    if ending != "shp":
        assert (layer if ending == "gpkg" else dataset).GetMetadataItem("NOTE") == "<é & 'x'>"


@pytest.mark.parametrize("ending", ["gpkg", "vrt", "shp", "csv", "geojson", "fgb"])
@pytest.mark.parametrize("name", ["(new)", "-", "gpkg_1", "2024.v2"])
def test_any_file_name_will_do_even_with_no_points(tmp_path, name, ending):
    for count in (0, 2):
        path = tmp_path / str(count) / f"{name}.{ending}"
        with Run() as run, PointWriter(run.output(path), "EPSG:32631", [NUMBER]) as writer:
            writer.write([X[:count], Y[:count]], {"number": [7, 8]})
        assert path.exists()
    assert sorted(read_points(Layer(path), ["number"]).values["number"]) == [7, 8]


@pytest.mark.parametrize("ending", ["shp", "vrt"])
def test_a_rewritten_layer_keeps_nothing_of_the_old_one(tmp_path, ending):
    def write(path, batches):
        with Run() as run, PointWriter(run.output(path), "", [NUMBER]) as writer:
            for number in range(batches):
                writer.write([X + number, Y], {"number": [number] * 2})

    write(tmp_path / "fresh" / f"a.{ending}", 1)
    path = tmp_path / "again" / f"a.{ending}"
    write(path, 3)
    if ending == "shp":
        ogr.Open(str(path), 1).ExecuteSQL("CREATE SPATIAL INDEX ON a")
        path.with_suffix(".prj").write_text("of the old points")
        assert path.with_suffix(".qix").exists()
    write(path, 1)
    assert listing(path.parent) == listing(tmp_path / "fresh")


def test_a_shapefile_refuses_too_many_fields(tmp_path):
    with pytest.raises(UserError, match="GeoPackage"):
        PointWriter(tmp_path / "a.shp", "", [Column(f"D{n}") for n in range(256)])


def test_polygons_have_holes_and_a_crs_of_their_own(tmp_path):
    path = tmp_path / "area.geojson"
    outline, hole = (
        [[3 - r, -r], [3 + r, -r], [3 + r, r], [3 - r, r], [3 - r, -r]] for r in (1, 0.1)
    )
    path.write_text(f'{{"type": "Polygon", "coordinates": {[outline, hole]}}}')
    inside = Polygons(Layer(path)).contain([500e3, 550e3, 700e3], [0, 0, 0], "EPSG:32631")
    assert inside.tolist() == [False, True, False]
