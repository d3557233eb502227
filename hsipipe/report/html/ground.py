"""Where a view lies on the ground, in numbers from which ground.js gives coordinates and distances."""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from hsipipe.core.crs import parse_crs, transformer
from hsipipe.core.grid import Grid, apply_affine

# The page holds no projections, but a polynomial of this degree each way. It spans the globe to a few metres.
DEGREE = 14
# The polynomial is left out if it misses by more than this part of a pixel, as across a projection's edge.
TOLERANCE = 0.1


def describe_ground(grid: Grid) -> dict[str, Any] | None:
    """Return the CRS, and how a place in a view that this grid fills turns into coordinates."""
    if grid.crs is None or grid.transform is None:
        return None
    crs, t, (height, width) = parse_crs(grid.crs), grid.transform, grid.shape
    code, axis = crs.to_json_dict().get("id"), crs.axis_info[0]
    return {
        "title": f"{crs.name} ({code['authority']}:{code['code']})" if code else crs.name,
        # x and y at the corner, and their change down and across the whole view.
        "affine": [[t.c, t.b * height, t.a * width], [t.f, t.e * height, t.d * width]],
        "metres": None if crs.is_geographic else axis.unit_conversion_factor,
        "feet": "foot" in axis.unit_name.lower(),
        "globe": _describe_globe(grid, crs),
    }


def _describe_globe(grid: Grid, crs: Any) -> dict[str, Any] | None:
    """Return Chebyshev series of geocentric x, y and z, which stay smooth at the poles and at 180 degrees."""
    if (datum := crs.geodetic_crs) is None:
        return None
    try:
        to_angles = transformer(crs, datum)
    except RuntimeError:  # of PROJ
        return None
    radius, meridian = datum.ellipsoid.semi_major_metre, datum.prime_meridian
    squash = (datum.ellipsoid.semi_minor_metre / radius) ** 2

    def geocentric(nodes: np.ndarray) -> np.ndarray:
        """Return (3, down, across) in metres, where nodes from -1 to 1 cross."""
        assert grid.transform
        columns, rows = np.meshgrid(*((nodes + 1) / 2 * size for size in grid.shape[::-1]))
        angles = np.array(to_angles.transform(*apply_affine(grid.transform, columns, rows)))
        east, north = (
            np.where(np.isfinite(angles), angles, np.nan) * datum.axis_info[0].unit_conversion_factor
        )
        east += meridian.longitude * meridian.unit_conversion_factor
        normal = radius / np.sqrt(1 - (1 - squash) * np.sin(north) ** 2)
        return normal * [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), squash * np.sin(north)]

    nodes, between = chebyshev.chebpts1(DEGREE + 1), chebyshev.chebpts1(DEGREE)
    solve, evaluate = (
        np.linalg.inv(chebyshev.chebvander(nodes, DEGREE)),
        chebyshev.chebvander(between, DEGREE),
    )
    series, truth = (solve @ geocentric(nodes) @ solve.T).round(5), geocentric(between)
    pixel = math.dist(truth[:, 0, 0], truth[:, -1, -1]) / math.hypot(*grid.shape)
    if not np.abs(evaluate @ series @ evaluate.T - truth).max() <= TOLERANCE * pixel:
        return None
    return {"title": datum.name, "series": series.tolist(), "squash": squash}
