"""What every fusion method is given, with each image's gaps filled from the other, and what it hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.sampling import sample_windows
from hsipipe.engine.tiling import Array, Arrays, Output, Region, read_windows
from hsipipe.spectral.psf import Psf

# Weights of the neighbours that stand in for a missing value. The nearest all but decide.
NEIGHBOURS = np.array([0.01, 0.2, 1, 0.2, 0.01])
# Keeps a few missing pixels from having to explain the noise of a whole coarse one.
DAMPING = 0.005
# A sample is drawn up to this many times as large, to find enough patches with data.
OVERSAMPLING = (1, 4, 16, 64)


@dataclass(frozen=True)
class Patch:
    """The same area in both images, in float32. Gaps hold plausible values, so there is no NaN."""

    cube: np.ndarray  # (used band, y, x)
    guide: np.ndarray  # (guide band, y, x), `factor` times finer
    valid: np.ndarray  # (y, x) of the cube: where both images have data of their own

    def cut(self, window: Window) -> "Patch":
        """Return a window, counted in the cube's pixels from this patch's corner."""
        factor = self.guide.shape[1] // self.cube.shape[1]
        return Patch(
            self.cube[window.index], self.guide[window.finer(factor).index], self.valid[window.index]
        )


@dataclass(frozen=True, eq=False)
class GapFiller:
    """Makes a `Patch`, so that no data neither bleeds nor needs a special case. See `Pair` for fields."""

    bands: np.ndarray
    psf: Psf
    response: np.ndarray
    mean: np.ndarray
    slopes: np.ndarray

    @property
    def halo(self) -> int:
        """How far, in coarse pixels, a filled value depends on others."""
        return 2 * (len(NEIGHBOURS) // 2 + self.psf.reach)

    def __call__(self, cube: np.ndarray, guide: np.ndarray) -> Patch:
        cube, guide = np.asarray(cube[self.bands], np.float32), np.asarray(guide, np.float32)
        valid = valid_pixels(cube, guide)
        if not valid.all():
            known = np.isfinite(cube).all(axis=0)
            cube = np.where(known, cube, 0)
            guide = self._guide(guide, cube, known)
            cube = self._cube(cube, known, guide)
        return Patch(cube, guide, valid)

    def _guide(self, guide: np.ndarray, cube: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Fill from the nearest pixels of the guide, and farther in from what the cube shows there."""
        seen, factor = np.isfinite(guide).all(axis=0), self.psf.factor
        if seen.all():
            return guide
        usual = (self.response @ self.mean)[:, None, None]
        coarse = _filled(np.tensordot(self.response, cube, 1), known, usual)
        guide = _filled(guide, seen, _repeated(coarse, factor))
        # The filled pixels take up what the cube disagrees by. Otherwise a method spreads it over real ones.
        fraction = self.psf.degrade((~seen).astype(np.float32))
        rest = (coarse - self.psf.degrade(guide)) * known * fraction / (fraction**2 + DAMPING)
        return np.where(seen, guide, guide + _repeated(rest, factor)).astype(np.float32)

    def _cube(self, cube: np.ndarray, known: np.ndarray, guide: np.ndarray) -> np.ndarray:
        """Fill by the scene's regression on the guide, plus what that misses nearby."""
        centred = self.psf.degrade(guide) - (self.response @ self.mean)[:, None, None]
        expected = self.mean[:, None, None] + np.tensordot(self.slopes, centred, 1)
        filled = expected + _filled(cube - expected, known, np.zeros(1))
        return np.where(known, cube, filled).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Pair:
    """A cube and a guide on nested grids, registered, with the guide in the cube's units.

    With Z the fine cube, ``cube = psf.degrade(Z)`` and ``guide = response @ Z``, as nearly as the data allow.
    """

    cube: Array  # (band, y, x), with NaN
    guide: Array  # (guide band, y, x), with NaN
    bands: np.ndarray  # mask of the cube's bands that patches hold
    wavelengths: np.ndarray | None  # of those bands, in nm
    psf: Psf
    response: np.ndarray  # (guide band, used band)
    mean: np.ndarray  # the scene's mean spectrum (used band)
    slopes: np.ndarray  # (used band, guide band): the scene's regression of the cube on the guide
    # Picklable. Makes a patch of the two arrays' values on the same footprint.
    patch: GapFiller

    @property
    def factor(self) -> int:
        return self.psf.factor

    @property
    def shape(self) -> Shape:
        return self.cube.shape[1], self.cube.shape[2]

    def sample(self, count: int, size: int, seed: int) -> list[Patch]:
        """Return up to `count` patches of `size` coarse pixels squared that span the scene and hold data.

        A scene that is no larger than all of them together is returned whole. Call it inside `fits.fit`.
        """
        return [
            self.patch(*each) for each in sample_pair(self.cube, self.guide, self.bands, count, size, seed)
        ]


@dataclass(frozen=True)
class Fuser:
    """A method that is ready to run on any chunk."""

    # Picklable. The patch covers `region.padded`. The arrays cover `region.core`, and one is `fused`
    # (used band, y, x) on the guide's grid. The caller blanks them where an input has no data.
    apply: Callable[[Region, Patch], Arrays]
    halo: int  # in coarse pixels
    tile: int = 1
    # Further arrays, each with the names of its dimensions.
    outputs: Mapping[str, tuple[tuple[str, ...], Output]] = field(default_factory=dict)
    variables: Mapping[str, Any] = field(default_factory=dict)  # small ones, as (dimensions, values)
    coords: Mapping[str, Any] = field(default_factory=dict)
    scratch: float = 0  # bytes per coarse pixel of a chunk


def sample_pair(
    cube: Array, guide: Array, bands: np.ndarray, count: int, size: int, seed: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return windows of both arrays as they are, preferring those with the most data."""
    shape, factor = cube.shape[1:], guide.shape[1] // cube.shape[1]
    found: dict[Window, tuple[float, np.ndarray, np.ndarray]] = {}
    for more in OVERSAMPLING:
        windows = sample_windows(shape, more * count * size**2, seed, size)
        if more > 1 and len(windows) == 1:
            windows = list(windows[0].split(size, size))
        for start in range(0, len(windows), count):
            # Strided, so that each batch spans the scene.
            batch = windows[start // count :: -(-len(windows) // count)]
            cubes = read_windows(cube, batch)
            guides = read_windows(guide, [each.finer(factor) for each in batch])
            for window, coarse, fine in zip(batch, cubes, guides, strict=True):
                if fraction := valid_pixels(coarse[bands], fine).mean():
                    found[window] = fraction, coarse, fine
            found = dict(sorted(found.items(), key=lambda item: (-item[1][0], item[0]))[:count])
            whole = windows == [Window.whole(shape)]
            if whole or sum(fraction for fraction, _, _ in found.values()) >= min(count, len(windows)) / 2:
                return [(coarse, fine) for _, coarse, fine in found.values()]
    return [(coarse, fine) for _, coarse, fine in found.values()]


def valid_pixels(cube: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Return the coarse pixels that have all their bands, and all their pixels of the guide."""
    height, width = cube.shape[1:]
    covered = np.isfinite(guide).all(axis=0).reshape(height, -1, width, guide.shape[2] // width)
    return np.isfinite(cube).all(axis=0) & covered.all(axis=1).all(axis=2)


def _repeated(coarse: np.ndarray, factor: int) -> np.ndarray:
    return coarse.repeat(factor, axis=1).repeat(factor, axis=2)


def _filled(image: np.ndarray, known: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    def blur(values: np.ndarray) -> np.ndarray:
        return correlate1d(correlate1d(values, NEIGHBOURS, -1), NEIGHBOURS, -2)

    weights = blur(known.astype(np.float32))
    nearby = blur(np.where(known, image, 0)) / np.where(weights > 0, weights, 1)
    return np.where(known, image, np.where(weights > 0, nearby, otherwise)).astype(np.float32)
