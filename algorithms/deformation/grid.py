"""The coarse grid on which screens are held, and interpolation from it to pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.jit import kernel
from ..core.simd import LANES, load, store
from ..core.trigonometry import phasor


@dataclass(frozen=True, eq=False)
class Grid:
    """A node at the centre of every cell, and a ring of them around the scene."""

    cell: tuple[int, int]
    parts: np.ndarray  # int32 (row, column): that of the nearest point; 0 if none is within reach

    def node_pixels(self, nodes: np.ndarray) -> np.ndarray:
        """(node, 2) rows and columns of the nodes with these row-major indices."""
        cells = np.stack(np.divmod(nodes, self.parts.shape[1]), axis=1) - 1
        return cells * self.cell + np.floor_divide(self.cell, 2)

    def nodes_at(self, pixels: np.ndarray) -> np.ndarray:
        """The index of the node in the cell of each of (point, 2) pixels."""
        rows, columns = pixels[:, 0] // self.cell[0], pixels[:, 1] // self.cell[1]
        return (rows + 1) * self.parts.shape[1] + columns + 1

    def nodes_under(self, origin: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
        """`nodes_at` for each pixel of an image of `shape` that begins at `origin`."""
        rows, columns = (
            np.arange(first, first + count) // size + 1
            for first, count, size in zip(origin, shape, self.cell)
        )
        return rows[:, None] * self.parts.shape[1] + columns

    def parts_at(self, pixels: np.ndarray) -> np.ndarray:
        return self.parts.ravel()[self.nodes_at(pixels)]

    def sample(self, values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
        """Interpolate float32 (node, layer) values at (point, 2) pixels, never across parts.

        It is cubic (Keys 1981) where all sixteen nodes belong to the pixel's part, and linear at
        the part's edge. Pixels in row-major order take the least time.
        """
        result = np.empty((len(pixels), values.shape[1]), np.float32)
        pixels = np.ascontiguousarray(pixels, np.int64)
        _interpolate(np.ascontiguousarray(values), self.parts, self.cell, pixels, result)
        return result

    def demodulate(
        self, samples: np.ndarray, origin: tuple[int, int], phase: np.ndarray
    ) -> np.ndarray:
        """Complex64 (date, row, column) samples as (row, column, date), without a screen.

        `phase` is (node, date), and `origin` the pixel of the first sample.
        """
        phase = np.ascontiguousarray(phase)
        return _demodulate(samples, origin, phase, self.parts, self.cell)


@kernel(exact=True)
def _demodulate(
    samples: np.ndarray,
    origin: tuple[int, int],
    phase: np.ndarray,
    parts: np.ndarray,
    cell: tuple[int, int],
) -> np.ndarray:
    dates, rows, columns = samples.shape
    series, size = np.empty((rows, columns, dates), np.complex64), columns * dates
    pixels = np.empty((columns, 2), np.int64)
    cosine, sine = np.zeros(size + LANES, np.float32), np.zeros(size + LANES, np.float32)
    for row in range(rows):  # a line at a time stays in the cache
        for column in range(columns):
            pixels[column, 0], pixels[column, 1] = origin[0] + row, origin[1] + column
        _interpolate(phase, parts, cell, pixels, sine[:size].reshape(columns, dates))
        for at in range(0, size, LANES):
            turn = phasor(load(sine, at))
            store(cosine, at, turn.real)
            store(sine, at, turn.imag)
        for date in range(dates):
            for column in range(columns):
                series[row, column, date] = samples[date, row, column]
        line = series[row].reshape(size)
        for at in range(size):
            x, y = line[at].real, line[at].imag
            line[at] = complex(x * cosine[at] + y * sine[at], y * cosine[at] - x * sine[at])
    return series


@kernel(exact=True)
def _interpolate(
    values: np.ndarray,
    parts: np.ndarray,
    cell: tuple[int, int],
    pixels: np.ndarray,
    result: np.ndarray,
) -> None:
    """Down each column of nodes, which the pixels of a row share, and then across."""
    height, width = parts.shape
    down, across = _cubic_taps(cell[0]), _cubic_taps(cell[1])
    lines, line_rows = np.empty((width, values.shape[1]), np.float32), np.full(width, -1)
    checked, cubic = -1, False
    for point in range(len(pixels)):
        # The node before the pixel, and how far it is past that node.
        top, y = divmod(pixels[point, 0] + cell[0] - cell[0] // 2, cell[0])
        left, x = divmod(pixels[point, 1] + cell[1] - cell[1] // 2, cell[1])
        if checked != top * width + left:
            checked, cubic = top * width + left, 0 < top < height - 2 and 0 < left < width - 2
            for row in range(top - 1, top + 3 if cubic else -1):
                for column in range(left - 1, left + 3):
                    cubic &= parts[row, column] == parts[top, left]
        if not cubic:
            part = parts[pixels[point, 0] // cell[0] + 1, pixels[point, 1] // cell[1] + 1]
            _linear(values, parts, part, top + y / cell[0], left + x / cell[1], result[point])
            continue
        for column in range(left - 1, left + 3):
            if line_rows[column] != pixels[point, 0]:
                line_rows[column] = pixels[point, 0]
                _blend(values, (top - 1) * width + column, width, down, y, lines, column)
        _blend(lines, left - 1, 1, across, x, result, point)


@kernel(inline=True, exact=True)
def _blend(
    source: np.ndarray,
    first: int,
    step: int,
    taps: np.ndarray,
    offset: int,
    target: np.ndarray,
    row: int,
) -> None:
    """Four rows of `source` into one of `target`."""
    a, b, c, d = taps[offset, 0], taps[offset, 1], taps[offset, 2], taps[offset, 3]
    second, third, fourth = first + step, first + 2 * step, first + 3 * step
    layers = source.shape[1]
    if layers < LANES:
        for k in range(layers):
            outer = source[first, k] * a + source[fourth, k] * d
            target[row, k] = outer + (source[second, k] * b + source[third, k] * c)
    else:
        for start in range(0, layers, LANES):
            k = min(start, layers - LANES)
            ends = load(source, (first, k)) * a + load(source, (fourth, k)) * d
            middle = load(source, (second, k)) * b + load(source, (third, k)) * c
            store(target, (row, k), ends + middle)


@kernel(exact=True)
def _cubic_taps(size: int) -> np.ndarray:
    """(pixel past a node, 4): the weights of the two nodes before it and the two after."""
    taps = np.empty((size, 4), np.float32)
    for offset in range(size):
        for tap in range(4):
            away = abs(offset / size + 1 - tap)
            near, far = (1.5 * away - 2.5) * away**2 + 1, ((2.5 - 0.5 * away) * away - 4) * away + 2
            taps[offset, tap] = near if away <= 1 else far
    return taps


@kernel(exact=True)
def _linear(
    values: np.ndarray, parts: np.ndarray, part: int, y: float, x: float, result: np.ndarray
) -> None:
    total = np.float32(0)
    result[:] = 0
    for row in range(int(y), int(y) + 2):
        for column in range(int(x), int(x) + 2):
            if parts[row, column] == part:
                weight = np.float32((1 - abs(y - row)) * (1 - abs(x - column)))
                total += weight
                for layer in range(len(result)):
                    result[layer] += weight * values[row * parts.shape[1] + column, layer]
    for layer in range(len(result)):
        result[layer] /= total
