"""Small input files for tests."""

import numpy as np
from osgeo import gdal, gdal_array, osr

gdal.UseExceptions()


def write_tiff(path, values, transform=None, epsg=None, nodata=None, gdal_type=None):
    """`values` is (row, column) or (band, row, column). Returns `path`."""
    planes = np.asarray(values)
    planes = planes[None] if planes.ndim == 2 else planes
    kind = gdal_type or gdal_array.NumericTypeCodeToGDALTypeCode(planes.dtype.type)
    count, rows, columns = planes.shape
    dataset = gdal.GetDriverByName("GTiff").Create(str(path), columns, rows, count, kind)
    if transform:
        dataset.SetGeoTransform(transform)
    if epsg:
        system = osr.SpatialReference()
        system.ImportFromEPSG(epsg)
        dataset.SetProjection(system.ExportToWkt())
    for number, plane in enumerate(planes, 1):
        dataset.GetRasterBand(number).WriteArray(plane)
        if nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(nodata)
    return path


def read_tiff(path):
    return gdal.Open(str(path)).ReadAsArray()


def listing(folder):
    """Every file and folder below `folder`, hidden ones too."""
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*"))
