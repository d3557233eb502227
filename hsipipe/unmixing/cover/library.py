"""A library's spectra, sorted into classes and into groups of like spectra."""

from dataclasses import dataclass

import numpy as np

# Spectra are scaled to this mean, about that of land in reflectance. Other constants are in these units.
MEAN_REFLECTANCE = 0.2
# The scene tells how common each group is. Up to this many spectra, each is a group of its own.
GROUPS = 96


@dataclass(frozen=True)
class Library:
    spectra: np.ndarray  # (spectrum, band)
    wavelengths: np.ndarray  # nm
    classes: np.ndarray  # of each spectrum, from 0
    groups: np.ndarray  # of each spectrum, from 0. A group lies within one class
    tall: np.ndarray  # mask of the classes that cast shadows

    @property
    def membership(self) -> np.ndarray:
        """One where a group is in a class, as (group, class)."""
        table = np.zeros((self.groups.max() + 1, len(self.tall)), np.float32)
        table[self.groups, self.classes] = 1
        return table

    def group_means(self) -> np.ndarray:
        return means_by(self.groups, self.spectra)


def make_library(
    spectra: np.ndarray, wavelengths: np.ndarray, classes: np.ndarray, tall: np.ndarray
) -> Library:
    return Library(spectra.astype(np.float32), wavelengths, classes, _groups(spectra, classes), tall)


def means_by(labels: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    return np.array([spectra[labels == label].mean(axis=0) for label in range(labels.max() + 1)])


def _groups(spectra: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Start with a group per class, and open a new one at the spectrum farthest from its group's first."""
    if len(spectra) <= GROUPS:
        return np.arange(len(spectra))
    groups = classes.copy()
    distance = np.linalg.norm(spectra - spectra[np.unique(classes, return_index=True)[1]][classes], axis=1)
    while groups.max() + 1 < GROUPS and distance.max() > 0:
        first = distance.argmax()
        to_first = np.linalg.norm(spectra - spectra[first], axis=1)
        nearer = (to_first < distance) & (classes == classes[first])
        groups[nearer], distance[nearer] = groups.max() + 1, to_first[nearer]
    return groups
