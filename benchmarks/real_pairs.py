"""What estimating the sensor model costs on simulated pairs, and what it gains on real ones."""

import sys

import hsipipe as hp
from benchmarks.datasets import data_path
from benchmarks.measure import print_table
from benchmarks.pairs import crops, landsat_like, paris, rmse

FACTOR = 4
NOISE = {"snr": 30, "guide_snr": 40}


def simulated(methods):
    rows = []
    for name, truth in crops().items():
        response = landsat_like(truth)
        for psf in ("box", "gaussian"):
            for noisy in (False, True):
                noise = NOISE if noisy else {}
                cube, guide = hp.degrade(truth, factor=FACTOR, response=response, psf=psf, **noise)
                # Wavelengths would give the response away.
                guide = guide.drop_vars(guide.coords)
                row = [name, psf, "yes" if noisy else "no"]
                for method in methods:
                    given = hp.fuse(cube, guide, method=method, response=response, psf=psf, shift=(0, 0))
                    known = rmse(given["fused"], truth)
                    estimated = rmse(hp.fuse(cube, guide, method=method)["fused"], truth)
                    row += [known, f"{estimated / known:.3f}"]
                rows.append(row)
    header = [each for method in methods for each in (f"`{method}`, given", "Estimated / given")]
    print_table(["Scene", "Blur", "Noise", *header], rows)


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
