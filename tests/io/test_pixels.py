import numpy as np
import pytest
from osgeo import gdal
from support.files import write_tiff
from support.running import run

from sarstrata.algorithms.errors import UserError
from sarstrata.algorithms.io.rasters.datasets import whole
from sarstrata.algorithms.io.rasters.pixels import read_pixels
from sarstrata.algorithms.io.rasters.suspects import find_suspects
from sarstrata.algorithms.io.stack.samples import rotated
from sarstrata.algorithms.io.stack.stored import open_stack
from sarstrata.algorithms.paths import Source


@pytest.mark.parametrize("nodata", [None, 0])
def test_a_zero_border_is_missing_and_a_lone_zero_is_data(tmp_path, nodata):
    image = np.full((40, 50), 3 + 4j, np.complex64)
    image[10, 10:13] = 5j, 5, 0
    image[-4:] = image[:, :1] = image[20, 20:35] = 0
    expected = np.ones(image.shape, bool)
    expected[-4:] = expected[:, :1] = expected[20, 20:35] = False
    sources = [Source(write_tiff(tmp_path / "a.tif", image, None, None, nodata, gdal.GDT_CInt16))]
    assert np.array_equal(read_pixels(sources, whole(image.shape)).valid[0], expected)
    for start in range(0, 50, 3):
        window = slice(18, 38), slice(start, min(50, start + 3))
        assert np.array_equal(read_pixels(sources, window).valid[0], expected[window])


def test_nan_and_the_nodata_value_become_invalid_zeros(tmp_path):
    image = np.ones((8, 8), np.complex64)
    image[1, 1], image[2, 2] = np.nan, -9999
    sources = [Source(write_tiff(tmp_path / "a.tif", image, nodata=-9999))]
    samples, valid = read_pixels(sources, whole(image.shape))
    assert np.argwhere(~valid[0]).tolist() == [[1, 1], [2, 2]]
    assert samples.sum() == 62


@pytest.mark.parametrize("order", [range(6), [0, 3, 1, 4, 2, 5], [2, 0, 5, 1, 3, 3]], ids=str)
def test_bands_come_in_the_order_asked_for(tmp_path, order):
    images = np.arange(1, 6 * 20 + 1).reshape(6, 4, 5) * np.complex64(1 + 2j)
    images[3, 2, 2] = np.nan
    paths = [write_tiff(tmp_path / f"{n}.tif", images[3 * n : 3 * n + 3]) for n in range(2)]
    sources = [Source(paths[index // 3], index % 3 + 1) for index in order]
    samples, valid = read_pixels(sources, (slice(1, 4), slice(2, 5)))
    expected = images[list(order), 1:4, 2:5]
    assert np.array_equal(samples, np.nan_to_num(expected))
    assert np.array_equal(valid, np.isfinite(expected))


@pytest.mark.parametrize("damage", ["", "truncated", "sparse"])
@pytest.mark.parametrize("layout", ["TILED=NO", "TILED=YES", "ENDIANNESS=BIG", "COMPRESS=LZW"])
def test_part_of_an_image_behind_a_vrt_is_read_in_any_layout(tmp_path, layout, damage):
    path, stack, window = tmp_path / "image.tif", tmp_path / "s.vrt", np.s_[200:520, 30:290]
    image = np.random.RandomState(0).randint(1, 900, (520, 300)) * (1 - 1j)
    image[256:] *= damage != "sparse"
    options = [layout, "SPARSE_OK=YES"]
    file = gdal.GetDriverByName("GTiff").Create(str(path), 300, 520, 1, gdal.GDT_CInt16, options)
    file.GetRasterBand(1).WriteArray(image[:256] if damage == "sparse" else image)
    del file
    gdal.Translate(str(stack), str(path), format="VRT", outputType=gdal.GDT_CFloat32)
    if damage == "truncated":
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        with pytest.raises(UserError, match="truncated"):
            read_pixels([Source(stack)], window)
    else:
        np.testing.assert_array_equal(read_pixels([Source(stack)], window)[0][0], image[window])


def test_a_truncated_file_is_named(tmp_path):
    path = write_tiff(tmp_path / "cut.tif", np.ones((200, 200), np.complex64))
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(UserError, match=r"cut\.tif.*truncated"):
        read_pixels([Source(path)], whole((200, 200)))


@pytest.mark.parametrize(
    "fill", [-9999, -9999 - 9999j, -32768 + 32768j, -32767, 32767 + 32767j, -3.4e38, np.inf]
)
def test_undeclared_fill_is_missing_and_bright_targets_are_not(tmp_path, fill):
    image = np.full((30, 40), 300 - 40j, np.complex64)
    image[:, :6] = fill
    image[5, 10:14] = -9999 + 12j, 32767, -20000, 9999j
    samples, valid = read_pixels([Source(write_tiff(tmp_path / "a.tif", image))], whole((30, 40)))
    assert np.array_equal(valid[0], np.broadcast_to(np.arange(40) >= 6, (30, 40)))
    assert np.array_equal(samples[0], np.where(valid[0], image, 0))


@pytest.mark.parametrize("fill", [-9999, -32768 - 32768j])
def test_fill_is_known_after_its_phase_was_turned(tmp_path, fill):
    image = np.full((30, 40), 5000, np.complex64)
    image[:, :6] = fill
    phase = np.float32(np.random.RandomState(0).uniform(-3, 3, image.shape))
    parts = (Source(write_tiff(tmp_path / f"{n}.tif", v)) for n, v in enumerate((image, phase)))
    valid = read_pixels([rotated(*parts)], whole((30, 40))).valid[0]
    assert np.array_equal(valid, np.broadcast_to(np.arange(40) >= 6, (30, 40)))


def test_a_stack_keeps_the_scale_and_the_fill_of_its_images(tmp_path):
    image = np.full((20, 20), 300 - 400j)
    image[0] = -9999
    path = write_tiff(tmp_path / "a.tif", image, gdal_type=gdal.GDT_CInt16)
    dataset = gdal.Open(str(path), gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.01)
    del dataset
    built = run("buildstack", input=[path], output=tmp_path / "stack.vrt")["OUTPUT"]
    samples, valid = open_stack(built).read()
    assert samples[0, 5, 5] == pytest.approx(3 - 4j)
    assert valid[0].all(axis=1).tolist() == [False] + [True] * 19


def test_the_scale_of_a_complex_band_is_applied(tmp_path):
    image = np.full((2, 20, 20), 300 - 400j)
    image[:, 0] = -32768
    path = write_tiff(tmp_path / "a.tif", image, gdal_type=gdal.GDT_CInt16)
    dataset = gdal.Open(str(path), gdal.GA_Update)
    dataset.GetRasterBand(1).SetScale(0.01)
    dataset.GetRasterBand(2).SetOffset(100)
    del dataset
    samples, valid = read_pixels([Source(path, 1), Source(path, 2)], whole((20, 20)))
    assert samples[:, 5, 5] == pytest.approx([3 - 4j, 400 - 300j])
    assert not valid[:, 0].any()
    assert not samples[:, 0].any()


@pytest.mark.parametrize("kind", [np.float32, np.complex64])
def test_suspects_are_every_fill_and_little_else(kind):
    random = np.random.RandomState(0)
    plane = (random.normal(0, 1000, (70, 90)) * (1 + (1j if kind is np.complex64 else 0))).astype(
        kind
    )
    plane.flat[[3, 2047, 2048, 6299]] = -999, np.nan, -np.inf, 9999
    suspects, zeros = find_suspects(plane, (-999, 9999))
    sizes = np.outer([999, 9999], [1, 2**0.5]).ravel()
    near = (np.abs(np.abs(plane.ravel())[:, None] / sizes - 1) < 0.002).any(axis=1)
    assert {3, 2047, 2048, 6299} <= set(suspects) <= {2047, 2048, *np.flatnonzero(near)}
    plane[40, 40] = 0
    assert (zeros, find_suspects(plane, (-999,))[1]) == (False, True)
