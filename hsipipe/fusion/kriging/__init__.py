"""Kriged local endmembers: features of the guide times spectra that vary smoothly over the scene."""

from functools import partial

from hsipipe.engine.fits import fit
from hsipipe.engine.tiling import Output
from hsipipe.fusion.kriging.lattice import TILE, fuse_region
from hsipipe.fusion.kriging.model import WINDOW, fit_model
from hsipipe.fusion.pair import Fuser, Pair

# In fine pixels. Windows on a chunk's border are solved on both sides of it, so thin chunks waste work.
LEAST_CHUNK = 112


def plan(pair: Pair, seed: int) -> Fuser:
    """Features of the guide times spectra that vary smoothly over the scene. It adds `uncertainty`."""
    model = fit(partial(fit_model, pair, seed))
    return Fuser(
        partial(fuse_region, model=model, psf=pair.psf),
        # A window at the scene's edge is moved inwards, so it can lie wholly on one side of a chunk.
        halo=WINDOW + pair.psf.reach,
        tile=TILE * max(1, LEAST_CHUNK // (TILE * pair.factor)) if max(pair.shape) > WINDOW else WINDOW,
        outputs={"uncertainty": (("y", "x"), Output(scale=pair.factor))},
    )
