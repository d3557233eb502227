"""A classifier that is trained on labelled pixels."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from pydantic import InstanceOf
from pydantic.json_schema import SkipJsonSchema

from hsipipe.core.arguments import Cube, Distance, LabelSource, Width
from hsipipe.core.cube import as_abundance, as_cube, as_labels, kinds_of
from hsipipe.core.errors import InputError
from hsipipe.core.labels import class_names
from hsipipe.core.nesting import nest
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_bytes
from hsipipe.engine.tiling import Arrays
from hsipipe.io.reference import rasterized
from hsipipe.mapping.features import SMOOTHEST, STRONGEST, Components, find_components, with_context
from hsipipe.mapping.learners import Estimator, LearnerName, Machine, Trained, check_learner, train
from hsipipe.mapping.methods import Classifier
from hsipipe.mapping.smoothing import reach, smooth_within_edges
from hsipipe.mapping.training import gather

# Means over 5 x 5 and 11 x 11 pixels, the usual windows of spectral-spatial classifiers.
CONTEXT = 5
# In pixels. It removes specks, and reaches less far than the means do.
SMOOTH = 1.5
# Bytes per pixel: three scales of each component in float32, about three times over, and of each class.
FEATURE_BYTES, CLASS_BYTES = 36 * (SMOOTHEST + STRONGEST), 16
# Pixels that an estimator gets at once, since its own needs are unknown.
BATCH = 4096
# What importing scikit-learn takes.
LEARNER_BYTES = 80_000_000


@dataclass(frozen=True)
class TrainedClassifier:
    """All that was learnt from the scene and its labels."""

    components: Components
    learner: Machine | Trained
    labels: np.ndarray  # the raster's value for each of the learner's classes


def by_training(
    data: Cube,
    seed: int,
    *,
    labels: LabelSource | None = None,
    classes: str | None = None,
    classifier: LearnerName | SkipJsonSchema[InstanceOf[Estimator]] | None = None,
    context: Distance | None = None,
    smooth: Width | None = None,
) -> Classifier:
    """The class that a classifier predicts, once it is trained on labels.

    Parameters
    ----------
    labels
        A raster to train on, on the data's grid: whole numbers, with 0 or no data for unlabelled. The map
        keeps its values and class names. Or a vector file, or the result of `rasterize`.
    classes
        For a vector file, its column of classes, as in `rasterize`.
    classifier
        ``"svm"`` (the default), ``"forest"``, ``"linear"`` or ``"neighbours"``. In Python also any
        scikit-learn classifier, of which a copy is trained.
    context
        The classifier also sees the means within this many pixels, and within half as many. By default 5.
        With 0 it sees the pixel alone.
    smooth
        The standard deviation, in pixels, of a smoothing of the class probabilities that stops at edges.
        By default 1.5, and 0 turns it off.
    """
    # A pipeline would fill a required argument with the latest labels, which may be those kept for testing.
    if labels is None:
        raise InputError("labels: method 'supervised' needs it. Give it, or choose another.")
    classifier = "svm" if classifier is None else classifier
    context, smooth = CONTEXT if context is None else context, SMOOTH if smooth is None else smooth
    labels = rasterized(labels, data, "labels", classes)
    image, raster = _as_image(data), as_labels(labels)
    if nest(image, raster, "labels", "data")[1:] != (1, 1):
        sizes = [" x ".join(map(str, each.shape[-2:])) for each in (raster, image)]
        raise InputError(
            f"labels: they have {sizes[0]} pixels and the data have {sizes[1]}. Put them on the data's grid."
        )
    check_learner(classifier)
    model = fit(
        lambda: _learn(image, raster, classifier, context, seed), memory=LEARNER_BYTES + sample_bytes(image)
    )
    found = [1, 2] if model is None else model.labels.tolist()
    names = class_names(raster, found[-1])
    decide, scratch = partial(_decide, model, context, smooth), FEATURE_BYTES + CLASS_BYTES * len(found)
    return Classifier(image, names, decide, scratch, halo=context + reach(smooth), legend=labels)


def _as_image(data: object) -> xr.DataArray:
    if kinds_of(data) & {"cube", "abundance"} == {"abundance"}:
        return as_abundance(data, "data").rename(endmember="band")
    return as_cube(data, "data")


def _learn(
    image: xr.DataArray, raster: xr.DataArray, learner: LearnerName | Estimator, context: int, seed: int
) -> TrainedClassifier:
    components = find_components(image, seed)
    examples = gather(image, raster, components, context, seed, FEATURE_BYTES)
    labels, classes = np.unique(examples.labels, return_inverse=True)
    return TrainedClassifier(components, train(learner, examples.features, classes, seed), labels)


def _decide(model: TrainedClassifier, context: int, smooth: float, tile: np.ndarray) -> Arrays:
    layers, valid = model.components.of(tile)
    features = with_context(layers, valid, context).reshape(-1, valid.size)
    fractions, places = np.zeros((len(model.labels), valid.size), np.float32), np.flatnonzero(valid)
    for start in range(0, len(places), BATCH):
        batch = places[start : start + BATCH]
        fractions[:, batch] = model.learner.probabilities(features[:, batch].T).T
    fractions = smooth_within_edges(fractions.reshape(-1, *valid.shape), layers, valid, smooth)
    return {
        "label": np.where(valid, model.labels[fractions.argmax(axis=0)], 0),
        "confidence": np.where(valid, np.minimum(fractions.max(axis=0), 1), np.nan),
    }
