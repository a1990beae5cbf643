"""Turning a mesh of map positions inside out, and sampling a raster through the result."""

from __future__ import annotations

import math

import numpy as np

from .jit import kernel

_ON_EDGE = 1e-9  # closes the seams between triangles


@kernel(exact=True)
def invert_mesh(
    down: np.ndarray, across: np.ndarray, rows: np.ndarray, columns: np.ndarray, lookup: np.ndarray
) -> None:
    """Fill `lookup` (2, map row, map column) with the source position of each map pixel.

    Mesh node (i, j) is source position (rows[i], columns[j]), and lies at map pixel position
    (down[i, j], across[i, j]), or NaN. Map pixels outside the mesh are left as they are.
    """
    height, width = lookup.shape[1:]
    for i in range(len(rows) - 1):
        for j in range(len(columns) - 1):
            for corner in range(2):
                # The right angle of the triangle is at node (a, b), and (c, d) is opposite.
                a, b, c, d = i + corner, j + corner, i + 1 - corner, j + 1 - corner
                y, x = down[a, b], across[a, b]
                y1, x1 = down[c, b] - y, across[c, b] - x
                y2, x2 = down[a, d] - y, across[a, d] - x
                area = y1 * x2 - y2 * x1
                if not abs(area) > 0:
                    continue
                top = math.ceil(min(max(y + min(0.0, y1, y2) - 1e-6, 0.0), height))
                bottom = math.floor(max(min(y + max(0.0, y1, y2) + 1e-6, height - 1), -1.0))
                left = math.ceil(min(max(x + min(0.0, x1, x2) - 1e-6, 0.0), width))
                right = math.floor(max(min(x + max(0.0, x1, x2) + 1e-6, width - 1), -1.0))
                for row in range(top, bottom + 1):
                    for column in range(left, right + 1):
                        u = ((row - y) * x2 - (column - x) * y2) / area
                        v = ((column - x) * y1 - (row - y) * x1) / area
                        if u >= -_ON_EDGE and v >= -_ON_EDGE and u + v <= 1 + _ON_EDGE:
                            lookup[0, row, column] = rows[a] + u * (rows[c] - rows[a])
                            lookup[1, row, column] = columns[b] + v * (columns[d] - columns[b])


@kernel(exact=True)
def sample_boxes(
    image: np.ndarray, lookup: np.ndarray, box: np.ndarray, sparse: bool, result: np.ndarray
) -> None:
    """The mean of `image` over a (height, width) `box` at each `lookup` (2, ...) position.

    A box of one pixel is bilinear interpolation. NaN pixels are left out of the mean. The result
    is NaN where the position is, or where the centre and most of the box are. In a `sparse`
    image, a third of one pixel is enough.
    """
    height, width = box[0], box[1]
    enough = 1 / 3 if sparse else height * width / 2
    last_row, last_column = image.shape[0] - 1, image.shape[1] - 1
    for i in range(result.shape[0]):
        for j in range(result.shape[1]):
            result[i, j] = np.nan
            if np.isnan(lookup[0, i, j]):
                continue
            y, x = lookup[0, i, j] + 0.5, lookup[1, i, j] + 0.5
            top, bottom, left, right = y - height / 2, y + height / 2, x - width / 2, x + width / 2
            total = weight = 0.0
            for row in range(max(0, math.floor(top)), min(last_row, math.floor(bottom)) + 1):
                share = min(bottom, row + 1.0) - max(top, float(row))
                for column in range(
                    max(0, math.floor(left)), min(last_column, math.floor(right)) + 1
                ):
                    if np.isfinite(image[row, column]):
                        overlap = share * (min(right, column + 1.0) - max(left, float(column)))
                        total += overlap * image[row, column]
                        weight += overlap
            centre = image[min(max(int(y), 0), last_row), min(max(int(x), 0), last_column)]
            if weight > 0 and (np.isfinite(centre) or weight > enough):
                result[i, j] = total / weight
