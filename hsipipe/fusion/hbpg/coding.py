"""The stages that run in each tile: the pixels' support distributions, and repeated codes under them."""

from dataclasses import dataclass

import numpy as np

from hsipipe.fusion.hbpg.learning import Chain
from hsipipe.fusion.hbpg.sampler import Likelihood, Supports, bits, draw_key
from hsipipe.kernels.beta_process import run_codes

# The paper's 25 runs, shared among five chains.
RUNS = 5
# Sweeps for the support distributions, of which the first are dropped, and sweeps in each run.
SUPPORT_SWEEPS, BURN_IN, RUN_SWEEPS = 10, 4, 2


@dataclass(frozen=True)
class Coder:
    """A chain with its tables by support."""

    chain: Chain
    table: Likelihood
    gains: np.ndarray  # (support, atom, axis): from a pixel to its mean code
    doubts: np.ndarray  # (support): the variance that the weights leave in a band of the fused pixel

    @classmethod
    def of(cls, chain: Chain) -> "Coder":
        model, count = chain.model, len(chain.spectra)
        table, used = Likelihood.of(model), bits(np.arange(2**count), count)[..., None]
        white = used * (model.atoms @ table.axes) @ table.whiteners.mT / model.weight_precision
        covariances = used * np.eye(count) / model.weight_precision - white @ white.mT
        return cls(chain, table, white @ table.whiteners, (covariances * _metric(chain)).sum(axis=(1, 2)))

    def code(
        self, guide: np.ndarray, corner: tuple[int, int], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the runs' mean code (y, x, atom) and their spectra's mean square, for a guide (y, x, band).

        `corner` is the place of the guide's first pixel in the scene.
        """
        pixels, metric = guide @ self.table.axes, _metric(self.chain)
        masks, chances = self._supports(pixels, corner, rng)
        mean, square = np.zeros_like(chances), np.zeros(masks.shape)
        tables = self.table.whiteners, self.table.volumes
        for _ in range(RUNS):
            run_codes(pixels, *tables, chances, masks, RUN_SWEEPS, draw_key(rng), *corner)
            codes = np.einsum("yxka,yxa->yxk", self.gains[masks], pixels)
            mean += codes
            square += np.einsum("yxk,yxk->yx", codes @ metric, codes) + self.doubts[masks]
        return mean / RUNS, square / RUNS

    def _supports(
        self, pixels: np.ndarray, corner: tuple[int, int], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the last supports (y, x), and each pixel's Bernoulli distributions (y, x, atom)."""
        supports = Supports.full(np.ones(pixels.shape[:2], bool), len(self.chain.spectra))
        for done in range(SUPPORT_SWEEPS):
            if done == BURN_IN:
                supports.chances[:] = 0
            supports.redraw(pixels, self.table, self.chain.model.popularity, draw_key(rng), corner)
        return supports.masks, supports.chances / (SUPPORT_SWEEPS - BURN_IN)


def _metric(chain: Chain) -> np.ndarray:
    """Return the form that takes a code to its spectrum's mean square, over bands and draws of the atoms."""
    return chain.spectra @ chain.spectra.T / chain.spectra.shape[1] + np.diag(chain.variances)
