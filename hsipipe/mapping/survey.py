"""What a sample of abundances tells about the scene: how far they stray, and how its borders run."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from hsipipe.core.cube import as_abundance
from hsipipe.engine.sampling import sample_windows
from hsipipe.engine.tiling import read_windows
from hsipipe.mapping.fractions import to_fractions

# The sample's size and the side of its patches, which must be wide enough to hold the inside of a field.
PIXELS, PATCH = 2**14, 16
# Errors are capped at this quantile of their sizes. Larger ones are often real: a road across a field.
CAP = 0.75
# Makes up for the cap, and for the errors that a pure pixel hides because abundances stop at 0 and 1.
GAIN = 4.0
# The part of the noise's covariance that is added. Pure pixels show most of it already, and abundances held
# to the simplex stray far less than free ones. It guards pairs of classes whose spectra are alike.
NOISE = 0.1
# With fewer pixels than this inside a class, those with the most like neighbours stand in.
FEW = 20
# Stand-ins lie on borders, so many are truly mixed and only the purest show the scatter. This fraction of
# them is taken as pure, by their mean count of like neighbours. Checked on generated patches of 2 to 9
# classes.
LIKE_NEIGHBOURS, PURE = (5, 8), (0.02, 0.25)
# Their errors are capped at this multiple of the largest pure one. Inside real classes (Pavia, Indian Pines)
# the upper quartile of the errors is 2 to 4 times the lower.
TAIL = 5.0


@dataclass(frozen=True)
class Survey:
    """The statistics of a scene that `adaptive` follows."""

    scatter: np.ndarray  # covariance (endmember, endmember) of the abundances about the true fractions
    squareness: float  # 1 if all borders follow rows and columns, 0 if they favour no direction


def survey(mix: xr.Dataset | xr.DataArray) -> Survey:
    """Measure a bounded sample of the abundances, and of the residual where `mix` has one."""
    abundance = as_abundance(mix)
    windows = sample_windows((abundance.shape[1], abundance.shape[2]), PIXELS, patch=PATCH)
    patches = [to_fractions(patch) for patch in read_windows(abundance.data, windows)]
    scatter = _impurity(patches)
    if isinstance(mix, xr.Dataset) and _has_linear_model(mix):
        rmse = read_windows(mix["rmse"].transpose("y", "x").data, windows)
        spectra = mix["spectra"].transpose("endmember", "band").values
        scatter += NOISE * _noise(spectra, np.concatenate([patch.ravel() for patch in rmse]))
    return Survey(scatter, _squareness(patches))


def _impurity(patches: list[np.ndarray]) -> np.ndarray:
    """Return the second moment of the departure from purity, in pixels well inside their class."""
    fractions, alike = (np.concatenate(each) for each in zip(*map(_like_neighbours, patches), strict=True))
    if not len(fractions):  # the sample missed the data, so nothing vouches for the fractions
        return np.eye(fractions.shape[1]) / fractions.shape[1]
    chosen = alike >= np.sort(alike)[-min(FEW, len(alike))]
    errors, alike = fractions[chosen].astype(np.float64), alike[chosen]
    errors[np.arange(len(errors)), errors.argmax(axis=1)] -= 1
    sizes = np.linalg.norm(errors, axis=1)
    cap = np.quantile(sizes, CAP)
    if alike.min() < 3 * 3:  # some are stand-ins
        cap = min(cap, TAIL * np.quantile(sizes, np.interp(alike.mean(), LIKE_NEIGHBOURS, PURE)))
    errors *= np.minimum(1, cap / np.where(sizes > 0, sizes, 1))[:, None]
    return GAIN * errors.T @ errors / len(errors)


def _like_neighbours(fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the valid pixels (pixel, endmember), and how many of the 3 x 3 around have the same largest."""
    valid = fractions.any(axis=0)
    labels = np.where(valid, fractions.argmax(axis=0) + 1, 0)
    around = sliding_window_view(np.pad(labels, 1), (3, 3))
    return fractions[:, valid].T, (around == labels[..., None, None]).sum(axis=(2, 3))[valid]


def _has_linear_model(mix: xr.Dataset) -> bool:
    """Tell whether there is a residual, and one spectrum for each layer."""
    dims = {name: set(each.dims) for name, each in mix.data_vars.items()}
    return dims.get("spectra") == {"endmember", "band"} and dims.get("rmse") == {"y", "x"}


def _noise(spectra: np.ndarray, rmse: np.ndarray) -> np.ndarray:
    """Return the covariance that white noise of the median `rmse` gives abundances that sum to one."""
    spectra, rmse = spectra[:, np.isfinite(spectra).all(axis=0)], rmse[np.isfinite(rmse)]
    noise = float(np.median(rmse)) if spectra.size and rmse.size else 0
    if noise == 0:
        return np.zeros((len(spectra),) * 2)
    centring = np.eye(len(spectra)) - 1 / len(spectra)
    centred = centring @ spectra / noise
    strengths, axes = np.linalg.eigh(centred @ centred.T)
    axes = centring @ axes
    # Abundances lie between 0 and 1, which bounds the variance where spectra cannot be told apart.
    return axes / (np.maximum(strengths, 0) + 1) @ axes.T


def _squareness(patches: list[np.ndarray]) -> float:
    """Return the mean cosine of four times the angle of the fractions' gradients, weighted by energy."""
    aligned = energy = 0.0
    for fractions in patches:
        valid = fractions.max(axis=0) > 0
        whole = valid[1:, 1:] & valid[:-1, 1:] & valid[1:, :-1] & valid[:-1, :-1]
        falling = (fractions[:, 1:, 1:] - fractions[:, :-1, :-1])[:, whole]
        rising = (fractions[:, :-1, 1:] - fractions[:, 1:, :-1])[:, whole]
        weight = falling**2 + rising**2
        # The differences are diagonal, which turns the angle by 45 degrees and so changes the cosine's sign.
        aligned -= float((weight * np.cos(4 * np.arctan2(falling, rising))).sum(dtype=np.float64))
        energy += float(weight.sum(dtype=np.float64))
    return aligned / energy if energy else 0.0
