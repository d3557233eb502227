"""Trains the network on synthetic mixtures, and fits those to the scene while it learns. No label is used.

Beside the cover, the network estimates how each mixture was made. The mean of those estimates over the
scene is the E step of expectation maximisation. Equations 7 to 9 of docs/steps/map_cover.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.engine.network import Trainer, activations, softmax
from hsipipe.unmixing.cover.drift import Drift
from hsipipe.unmixing.cover.features import Features
from hsipipe.unmixing.cover.mixtures import Mixer, Prior
from hsipipe.unmixing.cover.regression import mean_error
from hsipipe.unmixing.cover.uniform import pure_pixels

# Rounds of new mixtures, the mixtures in each and in a batch, hidden units, and Adam's rate and weight decay.
ROUNDS, MIXTURES, BATCH, HIDDEN, RATE, DECAY = 20, 8192, 256, 128, 0.02, 0.06
# From this round on, pure pixels of the scene join their classes.
JOINING_ROUND = 7
# With the final prior: rounds of new mixtures, and passes over them.
FINAL_ROUNDS, FINAL_PASSES = 16, 3
# Errors of cover beyond this count in proportion, not squared, so the estimate is near the posterior median.
HUBER = 0.05
# Weights in the loss beside the cover's error: that error's size, the groups, the deviates.
ERROR_WEIGHT, GROUP_WEIGHT, DEVIATE_WEIGHT = 0.05, 0.3, 0.03
# Per round: the step of the deviates' means, which plain EM moves slowly, and the pulls to the first prior.
STEP, DEVIATE_PULL, CLASS_PULL = 1.5, 0.06, 0.25
# At this misfit, the groups of a class are pulled halfway to being equally common.
FOREIGN_MISFIT = 0.02


@dataclass(frozen=True)
class Sample:
    """What is known of the sampled pixels beside their spectra."""

    positions: np.ndarray  # (2, pixel)
    uniform: np.ndarray  # from 0 to 1
    misfit: float  # of the median pixel


def learn(
    mixer: Mixer, features: Features, drift: Drift, sample: Sample, rng: np.random.Generator
) -> tuple[Trainer, Mixer, Prior, Drift]:
    """Return the trained network, and the mixer, the prior and the drift as adapted to the scene."""
    prior = first = mixer.first_prior()
    pixels, membership = np.ascontiguousarray(mixer.scene.T), mixer.library.membership
    groups, classes = membership.shape
    heads = np.cumsum([classes, classes, groups, len(prior.calibration) + 1])
    trainer = Trainer([len(features.centre), max(HIDDEN, 4 * classes), heads[-1]], rng, smooth=True)
    group_pull = 1 / (1 + (FOREIGN_MISFIT / (sample.misfit + 1e-9)) ** 2)

    def estimate(values: np.ndarray) -> list[np.ndarray]:
        return np.split(activations(trainer.layers, values, smooth=True)[-1], heads[:-1])

    for turn in range(ROUNDS):
        mixtures = mixer.draw(prior, MIXTURES, features.projection, rng, explain=True)
        values = features.with_noise(mixtures.pixels, rng)
        for batch in _batches(BATCH, values, mixtures.cover, mixtures.fractions, mixtures.deviates):
            _descend(trainer, RATE * min(1, 1.3 - turn / ROUNDS), *batch)
        # Comparing with the estimates on the mixtures, not with the prior, cancels the network's bias.
        steady = drift.removed(pixels, sample.positions)
        scene, own = estimate(features(steady)), estimate(values)
        ratio = softmax(scene[2]).mean(axis=1, dtype=float) / softmax(own[2]).mean(axis=1, dtype=float)
        shift = scene[3].mean(axis=1, dtype=float) - own[3].mean(axis=1, dtype=float)
        prior = _maximised(prior, first, membership, group_pull, ratio, shift)
        drift = drift.updated(scene[3][:-1], sample.positions, STEP)
        if turn >= JOINING_ROUND:
            pure = pure_pixels(softmax(scene[0]), sample.uniform)
            mixer = replace(mixer, scene=np.ascontiguousarray(steady.T), pure=pure)
    return _finish(trainer.keep_outputs(2 * classes, rng), mixer, prior, features, rng), mixer, prior, drift


def _finish(
    trainer: Trainer, mixer: Mixer, prior: Prior, features: Features, rng: np.random.Generator
) -> Trainer:
    """Train on a fixed prior at a rate that falls to zero."""
    batches = []
    for _ in range(FINAL_ROUNDS):
        mixtures = mixer.draw(prior, MIXTURES, features.projection, rng)
        batches += _batches(2 * BATCH, features.with_noise(mixtures.pixels, rng), mixtures.cover)
    order = np.concatenate([rng.permutation(len(batches)) for _ in range(FINAL_PASSES)])
    for step, chosen in enumerate(order):
        _descend(trainer, RATE * min((step + 1) / 30, 1 - step / len(order)), *batches[chosen])
    return trainer


def _batches(size: int, *arrays: np.ndarray | None) -> list[list[np.ndarray]]:
    given = [each for each in arrays if each is not None]
    return [[each[:, at : at + size].copy() for each in given] for at in range(0, MIXTURES, size)]


def _descend(
    trainer: Trainer, rate: float, values: np.ndarray, cover: np.ndarray, *making: np.ndarray
) -> None:
    """Take a step on the loss of a batch, with or without the fractions and deviates that made it."""
    found, classes = activations(trainer.layers, values, smooth=True), len(cover)
    logits, error, others = np.split(found[-1], [classes, 2 * classes])
    estimate = softmax(logits)
    miss = estimate - cover
    pull = np.clip(miss / HUBER, -1, 1)
    slopes = [
        estimate * (pull - (pull * estimate).sum(axis=0)),
        # The gamma deviance, which is least where the output is the mean absolute error.
        ERROR_WEIGHT * np.maximum(1 - (np.abs(miss) + 0.003) / mean_error(error), -20),
    ]
    if making:
        fractions, deviates = making
        slopes.append(GROUP_WEIGHT * (softmax(others[: len(fractions)]) - fractions))
        slopes.append(DEVIATE_WEIGHT * (others[len(fractions) :] - deviates))
    trainer.descend(found, np.vstack(slopes), rate, DECAY)


def _maximised(
    prior: Prior,
    first: Prior,
    membership: np.ndarray,
    group_pull: float,
    ratio: np.ndarray,
    shift: np.ndarray,
) -> Prior:
    """Return the prior after an M step. The pulls hold what the scene cannot tell, and make steps contract."""
    prevalence = prior.prevalence * ratio
    totals = prevalence @ membership
    even = membership @ (1 / membership.sum(axis=0))
    within = (1 - group_pull) * prevalence / (membership @ totals) + group_pull * even
    usual = totals ** (1 - CLASS_PULL) * (first.prevalence @ membership) ** CLASS_PULL
    usual /= usual.sum()
    means, usually = (np.append(each.calibration, each.log_concentration) for each in (prior, first))
    means += DEVIATE_PULL * (usually - means) + STEP * shift
    return Prior(within * (membership @ usual), np.clip(means[:-1], -6, 6), means[-1])
