"""The high-resolution half: abundances on the guide's grid, held as the kernel needs them."""

import numpy as np

from hsipipe.kernels.simplex import aligned, descend, filter_strips, from_strips, to_strips
from hsipipe.kernels.thinning import thin
from hsipipe.kernels.vectors import WIDTH
from hsipipe.spectral.psf import Psf


class FineAbundance:
    """Abundances (endmember, y, x) that move towards a guide. `valid` marks the coarse pixels that count."""

    def __init__(self, start: np.ndarray, guide: np.ndarray, valid: np.ndarray, psf: Psf) -> None:
        self._width = guide.shape[2]
        self._strips, self._guide = to_strips(start), to_strips(guide)
        spare = [(0, 0), (0, -self._width % WIDTH)]
        self._weight = to_strips(np.pad(valid.repeat(psf.factor, 0).repeat(psf.factor, 1), spare)[None])
        self._scratch = aligned((len(start) + len(guide), WIDTH))
        downs, acrosses = zip(*psf.matrices((valid.shape[0], valid.shape[1])), strict=True)
        down = np.concatenate(downs).T  # (y, term and coarse y)
        targets = np.argsort(down == 0, axis=1, kind="stable")[:, : np.count_nonzero(down, axis=1).max()]
        self._filter = (
            np.ascontiguousarray(targets),
            np.take_along_axis(down, targets, axis=1).astype(np.float32, order="C"),
            aligned((len(self._strips), down.shape[1], len(start), WIDTH)),
        )
        self._across = np.array([np.pad(each, spare).T for each in acrosses], np.float32)
        filter_strips(self._strips, *self._filter)

    def values(self) -> np.ndarray:
        return from_strips(self._strips, self._width)

    def descend(self, colours: np.ndarray, step: float, per_pixel: float | None = None) -> float:
        """Take one projected gradient step (eq. 9), and return the guide's squared error before it."""
        colours = colours.astype(np.float32, order="C")
        cost = descend(self._strips, self._guide, self._weight, colours, step, self._scratch, *self._filter)
        if per_pixel is not None:
            counted = self._weight.reshape(-1, WIDTH) > 0
            thin(self._strips.reshape(-1, len(colours), WIDTH), counted, per_pixel)
            filter_strips(self._strips, *self._filter)
        return cost

    def degraded(self) -> np.ndarray:
        """Return the abundances (endmember, y, x) on the cube's grid."""
        terms, width, _ = self._across.shape
        lines = self._filter[2].transpose(1, 2, 0, 3).reshape(terms, -1, width)
        coarse = (lines @ self._across).sum(axis=0)
        return coarse.reshape(-1, self._strips.shape[2], coarse.shape[1]).swapaxes(0, 1)
