"""The paper's Algorithm 1 on one patch. Equation numbers are the paper's."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hsipipe.fusion.interpolation import upsample
from hsipipe.fusion.pair import Patch
from hsipipe.kernels.simplex import aligned, descend, filter_strips, from_strips, to_strips
from hsipipe.kernels.thinning import thin
from hsipipe.kernels.vectors import WIDTH
from hsipipe.spectral.psf import Psf
from hsipipe.unmixing.sisal import sisal
from hsipipe.unmixing.sunsal import sunsal

# The paper's gamma. The Frobenius norm bounds the Lipschitz constant, so a step cannot raise its own cost.
STEP_MARGIN = 1.01
# The paper's stopping rules: of an inner loop, on its residual's norm, and of the outer one, on the cost.
INNER_CHANGE, OUTER_CHANGE, ROUNDS = 1e-2, 1e-4, 1500
# Ends an inner loop whose residual falls geometrically, as on data without noise.
INNER_STEPS = 100
# A reflectance of one, over the brightest value seen. Both images are averages, which hide the peaks.
HEADROOM = 1.5
# The fraction of the mean colour that a long step ignores. The rest bounds the step if all colours are alike.
CENTRING = 0.95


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


@dataclass(frozen=True)
class Factorisation:
    """What is the same for every patch of a scene."""

    psf: Psf
    response: np.ndarray  # (guide band, band)
    per_pixel: float | None
    long_steps: bool = False  # whether abundances take longer steps than the paper's, which are as safe

    @cached_property
    def gains(self) -> np.ndarray:
        """The area under each response, which the paper makes one so that the guide's bands weigh alike."""
        areas = np.abs(self.response).sum(axis=1)
        return np.where(areas > 0, areas, 1)

    def ceiling(self, patch: Patch) -> float:
        """Return the value that stands for a reflectance of one."""
        brightest = max(np.abs(patch.cube).max(), (np.abs(patch.guide).max(axis=(1, 2)) / self.gains).max())
        return HEADROOM * float(brightest) or 1.0


def first_spectra(patch: Patch, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return SISAL's endmembers (endmember, band), and random pixels for any that it cannot find."""
    pixels = patch.cube[:, patch.valid].T.astype(np.float64)
    scale = np.abs(pixels).max()
    if not scale:
        return np.zeros((count, len(patch.cube)))
    corners = scale * sisal(pixels / scale, min(count, *pixels.shape), rng)
    return np.concatenate([corners, rng.choice(pixels, count - len(corners))])


def solve(
    model: Factorisation,
    patch: Patch,
    start: np.ndarray,
    ceiling: float,
    rounds: Iterable[int],
    tie: float = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return endmembers (endmember, band) and fine abundances (endmember, y, x), from first endmembers.

    `tie` adds that many times the squared distance from `start` to the cost, for each coarse pixel.
    """
    cube = patch.cube / np.float32(ceiling)
    guide = patch.guide / (ceiling * model.gains[:, None, None]).astype(np.float32)
    # Zero, unless the data are negative: noise in a dark band, or values that are not reflectances.
    floor = np.minimum(cube.min(axis=(1, 2)), 0)
    spectra = np.clip(start / ceiling, floor, 1)
    coarse = sunsal(spectra, cube.reshape(len(cube), -1), sum_to_one=True)[0].reshape(-1, *cube.shape[1:])
    fine = FineAbundance(upsample(coarse, model.psf.factor), guide, patch.valid, model.psf)
    term = CubeTerm.of(cube, patch.valid, floor, spectra, tie * patch.valid.size)
    last = np.inf
    for _ in rounds:
        spectra, cost = alternate(model, term, fine, spectra)
        if abs(last - cost) <= OUTER_CHANGE * cost:
            break
        last = cost
    return ceiling * spectra, fine.values()


def alternate(
    model: Factorisation, term: "CubeTerm", fine: FineAbundance, spectra: np.ndarray
) -> tuple[np.ndarray, float]:
    """Take one round, which moves `fine` in place. Return the endmembers and the cost (eq. 5a)."""
    spectra, cost = term.update(spectra, fine.degraded())
    return spectra, cost + update_abundance(model, fine, spectra @ model.response.T / model.gains)


def update_abundance(model: Factorisation, fine: FineAbundance, colours: np.ndarray) -> float:
    """Fit the abundances to the guide (eq. 7), given endmembers in its bands, and return the cost."""
    # Abundances keep their sum, so the endmembers' mean colour adds no curvature along their path.
    spread = colours - CENTRING * colours.mean(axis=0) if model.long_steps else colours
    step, last = step_size(spread.T @ spread), np.inf
    for _ in range(INNER_STEPS):
        cost = fine.descend(colours, step, model.per_pixel)
        if settled(last, cost):
            break
        last = cost
    return cost


@dataclass(frozen=True)
class CubeTerm:
    """The low-resolution half: ``|pixels - abundance.T @ spectra|^2 + tie * |spectra - anchor|^2``."""

    pixels: np.ndarray  # (pixel, band)
    valid: np.ndarray  # (y, x): where those pixels are
    floor: np.ndarray
    anchor: np.ndarray
    tie: float
    energy: float  # the cost of spectra that are zero

    @classmethod
    def of(
        cls, cube: np.ndarray, valid: np.ndarray, floor: np.ndarray, anchor: np.ndarray, tie: float
    ) -> "CubeTerm":
        # The cost is a small difference of these sums, which float32 would lose.
        pixels = np.ascontiguousarray(cube[:, valid].T, np.float64)
        return cls(pixels, valid, floor, anchor, tie, np.vdot(pixels, pixels) + tie * np.vdot(anchor, anchor))

    def update(self, spectra: np.ndarray, abundance: np.ndarray) -> tuple[np.ndarray, float]:
        """Fit the endmembers to the cube (eq. 6 and 8), given coarse abundances (endmember, y, x)."""
        abundance = abundance[:, self.valid].astype(np.float64)
        gram = abundance @ abundance.T + self.tie * np.eye(len(abundance))
        products = abundance @ self.pixels + self.tie * self.anchor
        step, last = step_size(gram), np.inf
        for _ in range(INNER_STEPS):
            gradient = gram @ spectra - products
            cost = max(0.0, self.energy + float(np.vdot(spectra, gradient - products)))
            spectra = np.minimum(np.maximum(spectra - step * gradient, self.floor), 1)
            if settled(last, cost):
                break
            last = cost
        return spectra, cost


def step_size(gram: np.ndarray) -> float:
    return 1 / (STEP_MARGIN * float(np.linalg.norm(gram)) or np.inf)


def settled(last: float, cost: float) -> bool:
    """Tell from two sums of squares whether an inner loop is done."""
    return last <= (1 + INNER_CHANGE) ** 2 * cost
