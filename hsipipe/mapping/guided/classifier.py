"""Classes from a guide's colours, learnt from coarse fractions alone, and then held to them."""

from dataclasses import dataclass

import numpy as np

from hsipipe.engine.network import Layers, Trainer, activations, softmax
from hsipipe.kernels.guided import diffuse, gather, likeness
from hsipipe.mapping.guided.colours import Colours
from hsipipe.mapping.guided.patch import GuidePatch

ROUNDS, STEPS, BATCH, HIDDEN, RATE = 6, 120, 512, 32, 0.004
# Pixels per matrix product, few enough to stay in the processor's cache.
BLOCK = 2048
# Neighbours count half as alike when their squared difference is about 0.4 times this many usual ones.
EDGE_CONTRAST = 0.8
# Rounds of iterative proportional fitting, and what is added to a fraction before it is divided by.
BALANCINGS, LEAST_FRACTION = 5, 0.02
# The standard deviation of fractions at which a pass has its stated slack.
SLACK_DEVIATION = 0.12
# Where the guide and the fractions differ by this many deviations, the guide has not told the classes apart.
DISAGREEMENT = 5.0


@dataclass(frozen=True)
class Pass:
    """How the classifier's odds become probabilities."""

    power: float  # sharpens the odds
    sweeps: int  # of edge-aware smoothing
    slack: float  # the log gain that a class gets is the log of its shortfall over this


# While learning, sharp odds and firm fractions force a decision. In the map, errors of the fractions would
# show.
LEARNING, MAPPING = Pass(2.6, 3, 0.2), Pass(1.8, 2, 3.0)


@dataclass(frozen=True)
class GuideClassifier:
    colours: Colours
    layers: Layers
    steepness: float  # of the coarse pixels' point spread function

    def __call__(self, patch: GuidePatch, colours: np.ndarray, how: Pass = MAPPING) -> np.ndarray:
        """Return probabilities (y, x, class), which are zero where the patch is not mapped."""
        features = self.colours.features(colours).reshape(-1, patch.rows.size)
        odds = np.empty((patch.rows.size, patch.fractions.shape[2]), np.float32)
        for start in range(0, len(odds), BLOCK):
            part = slice(start, start + BLOCK)
            odds[part] = softmax(how.power * activations(self.layers, features[:, part])[-1]).T
        odds[~patch.mapped.ravel()] = 0
        odds = odds.reshape(*patch.rows.shape, -1)
        weights = likeness(colours, EDGE_CONTRAST * self.colours.contrast)
        spare = np.empty_like(odds)
        for _ in range(how.sweeps):
            diffuse(odds, weights, 1.0, spare)
            odds, spare = spare, odds
        return self._balanced(patch, odds, how.slack)

    def _balanced(self, patch: GuidePatch, odds: np.ndarray, slack: float) -> np.ndarray:
        """Give each class a gain per coarse pixel that brings its mean there near its fraction."""
        gains = np.ones_like(patch.fractions)
        probabilities = patch.reweighed(odds, gains)
        means, filled = patch.means(probabilities, self.steepness)
        deviation = np.maximum(patch.deviation, 0.01)
        apart = np.abs(means - patch.fractions).sum(axis=2, keepdims=True) / (2 * DISAGREEMENT * deviation)
        power = filled**2 / (1 + slack * (deviation / SLACK_DEVIATION) ** 2 / (1 + apart**4))
        for turn in range(BALANCINGS):
            if turn:
                means[:] = 0
                gather(probabilities, patch.rows, patch.columns, self.steepness, means)
                means /= means.sum(axis=2, keepdims=True) + 1e-9
            gains = (gains * (patch.fractions + LEAST_FRACTION) / (means + LEAST_FRACTION)) ** power
            probabilities = patch.reweighed(odds, gains)
        return probabilities


def learn(
    patches: list[GuidePatch], colours: Colours, steepness: float, rng: np.random.Generator
) -> GuideClassifier:
    """Train by expectation maximisation: fit the probabilities, hold the fit to the fractions, and repeat."""
    images = [colours(patch.guide) for patch in patches]
    pairs = list(zip(patches, images, strict=True))
    features = np.concatenate([colours.features(image)[:, patch.mapped].T for patch, image in pairs])
    targets = np.concatenate([patch.interpolated()[patch.mapped] for patch in patches])
    trainer = Trainer([features.shape[1], HIDDEN, HIDDEN, targets.shape[1]], rng)
    classifier = GuideClassifier(colours, trainer.layers, steepness)
    for turn in range(ROUNDS):
        if turn:
            targets = np.concatenate(
                [classifier(patch, image, LEARNING)[patch.mapped] for patch, image in pairs]
            )
        for step, chosen in enumerate(rng.integers(0, len(targets), (STEPS, BATCH))):
            found = activations(trainer.layers, features[chosen].T)
            trainer.descend(
                found, softmax(found[-1]) - targets[chosen].T, RATE * min(1, 2 - 2 * step / STEPS)
            )
    return classifier
