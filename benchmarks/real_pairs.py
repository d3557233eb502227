"""What estimating the sensor model costs on simulated pairs, and what it gains on real ones."""

import sys

import numpy as np
import xarray as xr

import hsipipe as hp
from benchmarks.datasets import data_path
from benchmarks.measure import print_table
from benchmarks.pairs import crops, landsat_like, paris, rmse
from hsipipe.sensors.psf import make_psf

FACTOR = 4
# Of the cube and of the guide, in dB.
NOISE = 30, 40


def simulated(methods):
    rows = []
    for name, truth in crops().items():
        response = landsat_like(truth)
        for psf in ("box", "gaussian"):
            for noisy in (False, True):
                cube, guide = simulate(truth, response, psf, noisy)
                row = [name, psf, "yes" if noisy else "no"]
                for method in methods:
                    given = hp.fuse(cube, guide, method=method, response=response, psf=psf, shift=(0, 0))
                    known = rmse(given["fused"], truth)
                    estimated = rmse(hp.fuse(cube, guide, method=method)["fused"], truth)
                    row += [known, f"{estimated / known - 1:+.1%}"]
                rows.append(row)
    header = [each for method in methods for each in (f"`{method}`, given", "Estimated")]
    print_table(["Scene", "Blur", "Noise", *header], rows)


def simulate(truth, response, psf, noisy):
    """Return a cube and a guide. The guide has no wavelengths, which would give its response away."""
    images = [make_psf(psf, FACTOR).degrade(truth.values), np.tensordot(response.values, truth.values, 1)]
    if noisy:
        rng = np.random.default_rng(0)
        images = [
            rng.normal(each, np.sqrt(np.mean(each**2)) * 10 ** (-snr / 20))
            for each, snr in zip(images, NOISE, strict=True)
        ]
    cube, guide = (xr.DataArray(each.astype(np.float32), dims=truth.dims) for each in images)
    return cube.assign_coords(wavelength=truth["wavelength"]), guide


def real(methods):
    truth, cube, guide = paris()
    rows = []
    for method in methods:
        found, unmoved = (hp.fuse(cube, guide, method=method, shift=shift) for shift in (None, (0, 0)))
        rows.append([f"`{method}`", rmse(found["fused"], truth), rmse(unmoved["fused"], truth), moved(found)])
    print_table(["Paris", "Nothing given", "With `shift=(0, 0)`", "Shift found"], rows)


def berlin():
    files = (f"berlin/{name}_BerlinUrbanGradient.bsq" for name in ("EnMAP", "HighResolution"))
    sharp = hp.fuse(*(hp.open_cube(data_path(file)) for file in files))
    size = " x ".join(map(str, sharp["fused"].shape))
    print_table(["Berlin", "Factor", "Shift found"], [[size, sharp.attrs["factor"], moved(sharp)]])


def moved(result):
    return "{:.2f}, {:.2f}".format(*result.attrs["shift"])


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["regression", "kriging"]
    simulated(chosen)
    real(chosen)
    berlin()
