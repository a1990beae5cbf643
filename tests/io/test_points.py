import numpy as np
import pytest
from osgeo import ogr

from sarstrata.algorithms.errors import UserError
from sarstrata.algorithms.io.points import Column, PointWriter
from sarstrata.algorithms.io.vectors import Polygons, read_points
from sarstrata.algorithms.paths import Layer

COLUMNS = [Column("rate"), Column("part", int), Column("type", str)]
X, Y = np.array([500000.0, 500100.5]), np.array([4e6, 4000200.0])
VALUES = {"rate": np.float32([1.1, np.nan]), "part": [1, 2], "type": np.array(["PS", "d'é\""])}


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson", "fgb"])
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
