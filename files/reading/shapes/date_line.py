"""Shapes in degrees that cross the date line or go round a pole."""

import numpy as np
import shapely

from cryofem.base import FloatArray
from cryofem.meshes.projections import LONGITUDE_LATITUDE, stereographic_round, transform

_LONGEST_SIDE = 1.0  # degrees


def off_the_seam(
    shapes: list[shapely.Geometry], crs: str
) -> tuple[list[shapely.Geometry], str | None]:
    """If they span over 180°, the shapes in a projection round their middle, and that.

    Each side takes the shorter way round, and a ring encloses the smaller part of the Earth.
    """
    longitudes, latitudes = np.radians(shapely.get_coordinates(shapes)).T
    if len(longitudes) == 0 or np.ptp(longitudes) <= np.pi:
        return shapes, None
    level, height = np.mean(np.cos(latitudes) * np.exp(1j * longitudes)), np.sin(latitudes).mean()
    middle = np.array([np.angle(level, deg=True), np.degrees(np.arctan2(height, abs(level)))])
    plane = stereographic_round(middle, LONGITUDE_LATITUDE)

    def projected(line: shapely.Geometry) -> FloatArray:
        dense = shapely.linestrings(_unwrapped(shapely.get_coordinates(line)))
        return transform(shapely.get_coordinates(dense.segmentize(_LONGEST_SIDE)), crs, plane)

    def moved(part: shapely.Geometry) -> shapely.Geometry:
        if shapely.get_dimensions(part) == 1:
            return shapely.linestrings(projected(part))
        exterior, *holes = map(projected, shapely.get_rings(part))
        return shapely.Polygon(exterior, holes)

    parts = shapely.get_parts(shapely.get_parts(shapes))
    return [moved(part) for part in parts[shapely.get_dimensions(parts) > 0]], plane


def _unwrapped(points: FloatArray) -> FloatArray:
    """A box from one side of the date line to the other stays as it is."""
    longitudes = np.unwrap(points[:, 0], period=360)
    return np.column_stack([longitudes, points[:, 1]]) if np.ptp(longitudes) > 0 else points
