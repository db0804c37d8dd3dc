"""Small GeoTIFF files."""

import numpy as np
import rasterio


def write_tiff(path, x, y, values, crs, *, scale=1.0, **options):
    """`x` and `y` are evenly spaced centres; `values` may have a first axis of bands."""
    bands = np.reshape(values, (-1, len(y), len(x)))
    dx, dy = x[1] - x[0], y[1] - y[0]
    place = rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
    shape = len(x), len(y), len(bands)
    with rasterio.open(path, "w", "GTiff", *shape, crs, place, bands.dtype, **options) as file:
        file.write(bands)
        file.scales = [scale] * len(bands)
    return path
