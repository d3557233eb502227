"""Trains the network on synthetic mixtures, and fits those to the scene while it learns. No label is used.

Beside the cover, the network estimates how each mixture was made. The mean of those estimates over the
scene is the E step of expectation maximisation. Equations 7 and 8 of docs/steps/map_cover.md.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from hsipipe.engine.network import Trainer, activations, softmax
from hsipipe.unmixing.cover.drift import GainDrift
from hsipipe.unmixing.cover.features import ShapeFeatures
from hsipipe.unmixing.cover.mixtures import Mixer, Mixtures, Prior
from hsipipe.unmixing.cover.regression import mean_error
from hsipipe.unmixing.cover.uniform import pure_pixels

# Rounds of new mixtures, the mixtures in each and in a batch, hidden units, and Adam's rate and weight decay.
ROUNDS, MIXTURES, BATCH, HIDDEN, RATE, DECAY = 26, 8192, 256, 128, 0.02, 0.32
# From this round on, pure pixels of the scene join their classes.
JOINING_ROUND = 7
# Each prior has the noise of its round, so the final training draws from so many last ones in turn.
SETTLED = 14
# In that training: rounds of further mixtures, passes over all, and Adam's rate.
FINAL_ROUNDS, FINAL_PASSES, FINAL_RATE = 16, 2, 0.006
# Errors of cover beyond this count in proportion, not squared, so the estimate is near the posterior median.
HUBER = 0.04
# Weights in the loss beside the cover's error: that error's size, the groups, the deviates.
ERROR_WEIGHT, GROUP_WEIGHT, DEVIATE_WEIGHT = 0.05, 0.3, 0.03
# Per round: the step of the deviates' means, which plain EM moves slowly, and the pulls to the first prior.
STEP, DEVIATE_PULL, CLASS_PULL = 1.5, 0.08, 0.25
# At this misfit, the groups of a class are pulled halfway to being equally common.
FOREIGN_MISFIT = 0.02

_Round = tuple[Mixer, Prior, Mixtures]


@dataclass(frozen=True)
class SampleContext:
    """What is known of the sampled pixels beside their spectra."""

    positions: np.ndarray  # (2, pixel)
    uniform: np.ndarray  # from 0 to 1
    misfit: float  # of the median pixel


def learn(
    mixer: Mixer, features: ShapeFeatures, drift: GainDrift, sample: SampleContext, rng: np.random.Generator
) -> tuple[Trainer, Mixer, Prior, GainDrift]:
    """Return the trained network, and the mixer, the prior and the drift as adapted to the scene."""
    prior = first = mixer.first_prior()
    pixels, membership = np.ascontiguousarray(mixer.scene.T), mixer.library.membership
    groups, classes = membership.shape
    heads = np.cumsum([classes, classes, groups, len(prior.calibration) + 1])
    trainer = Trainer([len(features.centre), max(HIDDEN, 4 * classes), heads[-1]], rng, smooth=True)
    group_pull = 1 / (1 + (FOREIGN_MISFIT / (sample.misfit + 1e-9)) ** 2)

    def estimate(values: np.ndarray) -> list[np.ndarray]:
        return np.split(activations(trainer.layers, values, smooth=True)[-1], heads[:-1])

    rounds: deque[_Round] = deque(maxlen=SETTLED)
    for turn in range(ROUNDS):
        mixtures = mixer.draw(prior, MIXTURES, features.projection, rng, explain=True)
        rounds.append((mixer, prior, mixtures))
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
    return _finish(trainer.keep_outputs(2 * classes, rng), rounds, features, rng), mixer, prior, drift


def _finish(
    trainer: Trainer, rounds: Sequence[_Round], features: ShapeFeatures, rng: np.random.Generator
) -> Trainer:
    """Train on mixtures of the last rounds' priors, at a rate that falls to zero."""
    drawn = [mixtures for *_, mixtures in rounds]
    for mixer, prior, _ in islice(cycle(rounds), FINAL_ROUNDS):
        drawn.append(mixer.draw(prior, MIXTURES, features.projection, rng))
    steps = FINAL_PASSES * len(drawn) * MIXTURES // (2 * BATCH)
    for _ in range(FINAL_PASSES):
        batches = []
        for mixtures in drawn:
            batches += _batches(2 * BATCH, features.with_noise(mixtures.pixels, rng), mixtures.cover)
        for chosen in rng.permutation(len(batches)):
            rate = FINAL_RATE * min((trainer.steps + 1) / 30, 1 - trainer.steps / steps)
            _descend(trainer, rate, *batches[chosen])
    return trainer


def _batches(size: int, *arrays: np.ndarray | None) -> list[list[np.ndarray]]:
    given = [each for each in arrays if each is not None]
    return [[each[:, at : at + size].copy() for each in given] for at in range(0, MIXTURES, size)]


def _descend(
    trainer: Trainer, rate: float, values: np.ndarray, cover: np.ndarray, *making: np.ndarray
) -> None:
    """Take a step on the loss of a batch, with or without the fractions and deviates that made it."""
    found, classes = activations(trainer.layers, values, smooth=True), len(cover)
    logits, error, others = found[-1][:classes], found[-1][classes : 2 * classes], found[-1][2 * classes :]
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
    """Return the prior after an M step. The pulls hold what the scene cannot tell, so steps contract."""
    prevalence = prior.prevalence * ratio
    totals = prevalence @ membership
    even = membership @ (1 / membership.sum(axis=0))
    within = (1 - group_pull) * prevalence / (membership @ totals) + group_pull * even
    usual = totals ** (1 - CLASS_PULL) * (first.prevalence @ membership) ** CLASS_PULL
    usual /= usual.sum()
    means, usually = (np.append(each.calibration, each.log_concentration) for each in (prior, first))
    means = np.clip(means + DEVIATE_PULL * (usually - means) + STEP * shift, -6, 6)
    return Prior(within * (membership @ usual), means[:-1], means[-1])
