"""The unsupervised sparse Dirichlet net of Qu, Qi and Kwan (2018). Only its training needs JAX."""

from functools import partial

import numpy as np

from hsipipe.core.errors import import_extra
from hsipipe.engine.fits import fit
from hsipipe.engine.tiling import Arrays, Region
from hsipipe.fusion.pair import Fuser, Pair, Patch
from hsipipe.fusion.usdn.network import Network


def plan(pair: Pair, seed: int) -> Fuser:
    """A sparse Dirichlet network, trained on the scene (Qu et al., 2018). It needs the `usdn` extra."""
    import_extra("jax", "usdn", "method: 'usdn'")
    return Fuser(partial(_apply, pair.factor, fit(partial(_train, pair, seed))), halo=0)


def _train(pair: Pair, seed: int) -> Network:
    from hsipipe.fusion.usdn.training import sample_pixels, train

    return train(sample_pixels(pair, seed), pair.response, np.random.default_rng(seed))


def _apply(factor: int, network: Network, region: Region, patch: Patch) -> Arrays:
    guide = region.crop(patch.guide, factor)
    return {"fused": network(guide.reshape(len(guide), -1)).reshape(-1, *guide.shape[1:])}
