"""What each constant of `map_cover` is worth: python -m benchmarks.cover_constants

Each is changed alone. Then each set of ground is scored with the constants that the other three would choose.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from unittest import mock

import numpy as np

import hsipipe as hp
from benchmarks.cover_ground import grounds
from benchmarks.measure import one_thread, print_table

# The first value switches a mechanism off, or nearly so. The second goes the other way.
OTHER_VALUES = {
    "radiometry.SPIKE_NM": (1, 30),
    "features.RIPPLE_PER_ROUGHNESS": (0, 4),
    "model.LEVEL_REACH": (1, 2.5),
    "mixtures.BROAD": (0.01, 0.12),
    "mixtures.NARROW_PER_MISFIT": (0, 4),
    "mixtures.LEVEL": (0.01, 0.24),
    "mixtures.OFFSET": (0.0003, 0.012),
    "mixtures.AREA_SPREAD": (0, 2),
    "mixtures.SHADE": (0.001, 0.9),
    "mixtures.ON_TALL": (1, 0.1),
    "mixtures.SCATTERING": (0, 2.4),
    "mixtures.SHADE_LIKE": (0.01, 1),
    "mixtures.SCENE_VARIATION": (1, 0.1),
    "learning.STEP": (0, 3),
    "learning.DEVIATE_PULL": (0, 0.2),
    "learning.CLASS_PULL": (0, 0.5),
    "learning.FOREIGN_MISFIT": (10, 0.01),
    "learning.HUBER": (1, 0.02),
    "learning.DECAY": (0, 0.5),
    "uniform.SHARE_PER_AREA": (0, 4),
    "uniform.UNIFORM": (1, 0.02),
    "uniform.PURE": (0.9, 0.6),
    "uniform.DISCOUNT": (0, 6),
}
SEEDS = 0, 1
# A value is chosen if it lowers the mean log error by this much, about twice what another seed does.
GAIN = 0.02


def errors(values):
    """Return each ground's mean error over the seeds, with some constants replaced."""
    with ExitStack() as stack, one_thread(), warnings.catch_warnings(action="ignore"):
        for name, value in values.items():
            stack.enter_context(mock.patch(f"hsipipe.unmixing.cover.{name}", value))
        return np.array(
            [
                np.mean([g.error(hp.map_cover(g.cube, g.library, seed=s)["abundance"]) for s in SEEDS])
                for g in grounds().values()
            ]
        )


def main():
    names, changes = list(grounds()), [(name, v) for name, both in OTHER_VALUES.items() for v in both]
    with ProcessPoolExecutor() as pool:
        usual, *changed = pool.map(errors, [{}, *({name: value} for name, value in changes)])
        rows = [[f"{name} = {value}", *each] for (name, value), each in zip(changes, changed, strict=True)]
        print_table(["Error, %", *names], [["The defaults", *usual], *rows])

        choices = []
        for left_out in range(len(names)):
            gains = np.delete(np.log(usual / changed), left_out, axis=1).mean(axis=1)
            choices.append(dict(changes[k] for k in np.argsort(gains) if gains[k] > GAIN))
        rows = [
            [name, scores[k], ", ".join(f"{key} = {value}" for key, value in choices[k].items())]
            for k, (name, scores) in enumerate(zip(names, pool.map(errors, choices), strict=True))
        ]
    print_table(["Left out", "Its error, %", "What the others choose"], rows)


if __name__ == "__main__":
    main()
