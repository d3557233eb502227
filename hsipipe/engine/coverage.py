"""How much of each pixel polygons cover, and which pixels hold points, for any window of a grid.

Geometries are in pixels, as `features.in_pixels` gives them. Each belongs to a layer, such as its class.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from hsipipe.core.grid import Shape, Window

# Areas are summed in whole multiples of 1 / UNIT pixels. Such sums are exact, so no window changes them.
UNIT = 2.0**32


@dataclass(frozen=True, eq=False)
class Polygons:
    """Valid polygons as plain arrays, which are quick to send to a worker."""

    layers: np.ndarray  # (polygon,)
    bounds: np.ndarray  # (polygon, 4): left, top, right, bottom
    starts: np.ndarray  # (polygon + 1,): each polygon's first edge
    edges: np.ndarray  # (edge, 4): x and y of the start, and of the end

    @classmethod
    def of(cls, polygons: np.ndarray, layers: np.ndarray) -> "Polygons":
        """Take valid single polygons. Those of one layer must not overlap: see `without_overlaps`."""
        rings, owners = shapely.get_rings(polygons, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        joined = ring[1:] == ring[:-1]
        edges, ring = np.column_stack([points[:-1], points[1:]])[joined], ring[1:][joined]
        # Shells must turn one way and holes the other. A polygon's first ring is its shell.
        backward = (shapely.is_ccw(rings) == (np.diff(owners, prepend=-1) > 0))[ring]
        edges[backward] = edges[backward][:, [2, 3, 0, 1]]
        starts = np.searchsorted(owners[ring], np.arange(len(polygons) + 1))
        return cls(layers, shapely.bounds(polygons), starts, edges)

    def coverage(self, window: Window, count: int) -> np.ndarray:
        """Return the exact fraction of each pixel that each of `count` layers covers, as (layer, y, x).

        Each piece of an edge adds the signed area between itself and the right end of its row.
        """
        height, width = window.shape
        if not len(near := self.near(window)):
            return np.zeros((count, height, width))
        polygon, edge = _ranges(self.starts[near], self.starts[near + 1])
        source, row, pieces = _cut_at_rows(self.edges[edge], window)
        piece, column, rise, middle = _cut_at_columns(pieces, window)
        # Each row has a further cell at both ends, for what lies beside the window.
        line = (self.layers[near][polygon][source] * height + row - window.top)[piece]
        cell, own = line * (width + 2) + column - window.left + 1, np.rint(rise * (1 - middle))
        size = count * height * (width + 2)
        steps = np.bincount(np.r_[cell, cell + 1], np.r_[own, rise - own], size).astype(float, copy=False)
        areas = steps.reshape(count, height, width + 2).cumsum(axis=2)[..., 1:-1]
        return np.clip(areas / UNIT, 0, 1)

    def hold_centres(self, window: Window) -> np.ndarray:
        """Say which pixels have their centres in any polygon, by how often the edges wind round them."""
        height, width = window.shape
        if not len(near := self.near(window)):
            return np.zeros(window.shape, bool)
        edges = self.edges[_ranges(self.starts[near], self.starts[near + 1])[1]]
        first, stop = np.clip(np.ceil(np.sort(edges[:, 1::2], axis=1) - 0.5), window.top, window.bottom).T
        edge, row = _ranges(first, stop)
        x0, y0, x1, y1 = edges[edge].T
        crossing = x0 + (row + 0.5 - y0) * (x1 - x0) / (y1 - y0)
        column = np.clip(np.ceil(crossing - 0.5), window.left, window.right).astype(np.int64)
        steps = np.zeros((height, width + 1), np.int16)
        np.add.at(steps, (row - window.top, column - window.left), np.sign(y1 - y0).astype(np.int16))
        return steps.cumsum(axis=1, dtype=np.int16)[:, :-1] != 0

    def near(self, window: Window) -> np.ndarray:
        """Return the positions of the polygons whose bounds meet a window."""
        left, top, right, bottom = self.bounds.T
        return np.flatnonzero(
            (left < window.right) & (right > window.left) & (top < window.bottom) & (bottom > window.top)
        )


@dataclass(frozen=True, eq=False)
class Points:
    """The pixels that hold points, in order, and the mean of those points' values."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray  # (pixel, layer)

    @classmethod
    def of(cls, points: np.ndarray, values: np.ndarray, shape: Shape) -> "Points":
        """Take single points and their values (point, layer). Those outside the grid are left out."""
        places = np.floor(shapely.get_coordinates(points)[:, ::-1])
        inside = ((places >= 0) & (places < shape)).all(axis=1)
        pixels, pixel, counts = np.unique(
            places[inside].astype(np.int64), axis=0, return_inverse=True, return_counts=True
        )
        sums = np.zeros((len(pixels), values.shape[1]))
        np.add.at(sums, pixel.ravel(), values[inside])
        return cls(pixels[:, 0], pixels[:, 1], sums / counts[:, None])

    def within(self, window: Window) -> "Points":
        """Return those in a window, counted from its corner."""
        near = np.arange(*np.searchsorted(self.rows, [window.top, window.bottom]))
        near = near[(self.columns[near] >= window.left) & (self.columns[near] < window.right)]
        return Points(self.rows[near] - window.top, self.columns[near] - window.left, self.values[near])


def single_parts(geometries: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the points (0), lines (1) or polygons (2) in geometries, and the position of each's owner."""
    parts, owners = geometries, np.arange(len(geometries))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, index = shapely.get_parts(parts, return_index=True)
        owners = owners[index]
    kept = (shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)
    return parts[kept], owners[kept]


def valid_polygons(geometries: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Return the single polygons that reach into a grid, repaired, and the position of each's owner."""
    parts, owners = single_parts(geometries, 2)
    scene = shapely.box(0, 0, shape[1], shape[0])
    near = np.sort(shapely.STRtree(parts).query(scene))
    parts, owners = parts[near], owners[near]
    # Part by part: repairing a whole multipolygon is slow, and cuts out the ground that two parts share.
    invalid = ~shapely.is_valid(parts)
    parts[invalid] = shapely.make_valid(parts[invalid])
    parts, index = single_parts(parts, 2)
    inside = shapely.intersects(scene, parts) & ~shapely.touches(scene, parts)
    return parts[inside], owners[index][inside]


def without_overlaps(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut from each valid polygon what later ones cover. Return the pieces, and the polygon of each."""
    one, other = shapely.STRtree(polygons).query(polygons)
    lower, upper = one[one < other], other[one < other]
    # The test is quick where the polygon with more vertices is the prepared one.
    sizes = shapely.get_num_coordinates(polygons)
    large = np.where(sizes[lower] >= sizes[upper], lower, upper)
    shapely.prepare(polygons)
    first, second = polygons[large], polygons[lower + upper - large]
    overlap = shapely.intersects(first, second)
    overlap[overlap] = ~shapely.touches(first[overlap], second[overlap])
    shapely.destroy_prepared(polygons)
    lower, upper, visible = lower[overlap], upper[overlap], polygons.copy()
    hidden, starts = np.unique(lower, return_index=True)
    for polygon, above in zip(hidden, np.split(upper, starts)[1:], strict=True):
        visible[polygon] = shapely.difference(polygons[polygon], shapely.union_all(polygons[above]))
    return single_parts(visible, 2)


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for all members of some ranges the position of their range, and their value."""
    counts = np.maximum(stops - starts, 0).astype(np.int64)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (starts.astype(np.int64) - counts.cumsum() + counts)[owners]


def _cut_at_rows(edges: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each piece's edge and row, and its ends (4, piece), with y counted from the top of the row."""
    low, high = np.sort(edges[:, 1::2], axis=1).T
    stops = np.where(low < high, np.minimum(np.ceil(high), window.bottom), window.top)
    edge, row = _ranges(np.clip(np.floor(low), window.top, window.bottom), stops)
    x0, y0, x1, y1 = edges[edge].T
    start, end = np.clip(y0, row, row + 1), np.clip(y1, row, row + 1)
    slope = (x1 - x0) / (y1 - y0)
    return edge, row, np.array([x0 + (start - y0) * slope, start - row, x0 + (end - y0) * slope, end - row])


def _cut_at_columns(pieces: np.ndarray, window: Window) -> tuple[np.ndarray, ...]:
    """Return each part's piece and column, its rise in UNITs, and how far across its pixel its middle is.

    All of a piece that lies left of the window is one part, in the column before it.
    """
    before = window.left - 1
    low, high = np.floor(np.sort(pieces[::2], axis=0))
    stops = np.clip(high + 1, window.left, window.right)
    piece, column = _ranges(np.clip(low, before, window.right), stops)
    x0, y0, x1, y1 = pieces[:, piece]
    left = np.where(column == before, -np.inf, column)
    start, end = np.clip(x0, left, column + 1), np.clip(x1, left, column + 1)
    slope = (y1 - y0) / np.where(x1 == x0, 1, x1 - x0)
    first, last = y0 + (start - x0) * slope, np.where(end == x1, y1, y0 + (end - x0) * slope)
    # A piece that ends on the left edge of a pixel has no length in it.
    rise = np.where((start == end) & (x0 != x1), 0, np.rint(last * UNIT) - np.rint(first * UNIT))
    return piece, column, rise, np.where(column == before, 0, (start + end) / 2 - column)
