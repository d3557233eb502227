"""How many true abundances the stated 90% intervals cover: ``python -m benchmarks.uncertainty``."""

import numpy as np
import xarray as xr

import hsipipe as hp
from benchmarks.datasets import real_spectra
from benchmarks.measure import print_table

SIDE, SNRS, COUNTS, SEEDS = 40, (20, 30, 40, 50), (4, 6, 12), (100, 101, 102)
# The most endmembers in a pixel, and the parameter of the Dirichlet distribution of their abundances.
KINDS = {
    "dense": (None, 1),
    "dense, uneven": (None, 0.3),
    "3 per pixel": (3, 1),
    "2 per pixel": (2, 1),
    "pure": (1, 1),
}


def coverage(method, spectra, kind, snr, seed):
    """Return the percentage of true abundances within 1.645 standard deviations, under white noise."""
    rng, (present, evenness), count = np.random.default_rng(seed), KINDS[kind], len(spectra)
    truth = np.zeros((SIDE, SIDE, count))
    truth[..., :present] = rng.dirichlet(np.full(present or count, evenness), (SIDE, SIDE))
    truth = rng.permuted(truth, axis=-1)
    brightness = 1 if method == "fcls" else rng.uniform(0.6, 1.2, (SIDE, SIDE, 1))
    values = brightness * truth @ spectra
    values += rng.normal(0, np.sqrt(np.mean(values**2)) * 10 ** (-snr / 20), values.shape)
    mix = hp.unmix(xr.DataArray(values, dims=("y", "x", "band")), spectra, method=method, uncertainty=True)
    truth = np.moveaxis(brightness * truth if method == "nnls" else truth, -1, 0)
    return 100 * np.mean(np.abs(mix.abundance.values - truth) <= 1.645 * mix.uncertainty.values)


def main():
    sets = [(real_spectra(count, seed=seed), seed) for count in COUNTS for seed in SEEDS]
    rows = []
    for method in ("fcls", "nnls", "scaled"):
        for kind in KINDS:
            found = [[coverage(method, spectra, kind, snr, seed) for spectra, seed in sets] for snr in SNRS]
            rows.append([method, kind, *(f"{np.mean(c):.1f} ({min(c):.1f}-{max(c):.1f})" for c in found)])
    print_table(["Method", "Abundances", *(f"{snr} dB" for snr in SNRS)], rows)


if __name__ == "__main__":
    main()
