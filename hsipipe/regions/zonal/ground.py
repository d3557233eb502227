"""The ground area of a grid's pixels, and of polygons that are given in its pixels."""

from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine
from pyproj import CRS, Proj

from hsipipe.core.grid import Grid, Window, compose

# An edge that is straight in degrees is measured in pieces of this many radians, or about 600 m.
EDGE_STEP = 1e-4


@dataclass(frozen=True)
class Ground:
    """Areas are on the map for a projected CRS, and on the ellipsoid for a geographic one."""

    unit: str
    pixel: float  # the area of a pixel; on an ellipsoid, of one at the equator
    to_radians: Affine | None = None  # from pixels to longitude and latitude
    eccentricity: float = 0

    @classmethod
    def of(cls, grid: Grid) -> "Ground":
        if grid.crs is None or grid.transform is None:
            return cls("pixels", 1)
        crs = CRS(grid.crs)
        scaled = compose(Affine.scale(crs.axis_info[0].unit_conversion_factor), grid.transform)
        if not crs.is_geographic or crs.ellipsoid is None:
            return cls("m2", abs(scaled.determinant))
        major, minor = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
        return cls("m2", abs(scaled.determinant) * minor**2, scaled, (1 - (minor / major) ** 2) ** 0.5)

    def relative_areas(self, window: Window) -> np.ndarray | float:
        """Return the area of a window's pixels, in multiples of `pixel`."""
        if (angles := self.to_radians) is None:
            return 1.0
        rows, columns = np.ogrid[window.top : window.bottom, window.left : window.right]
        latitude = angles.d * (columns + 0.5) + angles.e * (rows + 0.5) + angles.f
        return np.cos(latitude) / (1 - (self.eccentricity * np.sin(latitude)) ** 2) ** 2

    def areas(self, polygons: np.ndarray) -> np.ndarray:
        if (angles := self.to_radians) is None:
            return shapely.area(polygons) * self.pixel
        step = EDGE_STEP / abs(angles.determinant) ** 0.5
        flat = shapely.transform(shapely.segmentize(polygons, step), self._equal_area)
        return shapely.area(flat) * self.pixel / abs(angles.determinant)

    def _equal_area(self, points: np.ndarray) -> np.ndarray:
        """Return longitudes, and the integral of `relative_areas` from the equator to each latitude."""
        assert self.to_radians
        a, b, _, d, e, f = tuple(self.to_radians)[:6]
        sine, flatness = np.sin(points @ [d, e] + f), self.eccentricity
        if flatness:
            sine = (sine / (1 - (flatness * sine) ** 2) + np.arctanh(flatness * sine) / flatness) / 2
        return np.column_stack([points @ [a, b], sine])


def areal_scale(grid: Grid) -> float:
    """Return the ratio of areas on the map to those on the ground, in the middle of a grid."""
    if grid.crs is None or grid.transform is None or not CRS(grid.crs).is_projected:
        return 1.0
    middle = compose(grid.transform, Affine.translation(grid.shape[1] / 2, grid.shape[0] / 2))
    try:
        projection = Proj(grid.crs)
        scale = projection.get_factors(*projection(middle.c, middle.f, inverse=True)).areal_scale
    except RuntimeError:  # a projection that PROJ cannot invert
        return 1.0
    return scale if np.isfinite(scale) else 1.0
