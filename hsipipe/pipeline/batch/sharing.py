"""``shared: true``: one set of endmembers for all the scenes of a batch."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import xarray as xr

from hsipipe.core.cube import as_cube
from hsipipe.core.errors import InputError
from hsipipe.engine.progress import FITTING, track
from hsipipe.io.store.store import Store
from hsipipe.pipeline.batch.outcomes import Outcomes
from hsipipe.pipeline.binding import Scope
from hsipipe.pipeline.fingerprints import digest_of, identity
from hsipipe.pipeline.plan import make_plan, plain
from hsipipe.pipeline.resume import Given
from hsipipe.pipeline.schema import Pipeline, Source
from hsipipe.spectral.matching import same_scale
from hsipipe.unmixing.pooling import BandSet, SceneSample, commonest, draw_scene_sample, pool

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Member:
    """A scene that can be planned. It is not kept open, since some formats are held in memory."""

    source: Source
    identity: str
    bands: BandSet
    output: str
    arguments: dict[str, Any]  # of the step, but for its cube

    def cube(self) -> xr.DataArray:
        scope = Scope()
        scope.open("cube", self.source)
        return as_cube(scope.values["cube"])


@dataclass
class SharedStep:
    name: str
    members: Mapping[str, Member]
    sampling: Outcomes = field(default_factory=Outcomes)
    afresh: bool = False  # whether to pass over what earlier runs stored

    @cached_property
    def key(self) -> str:
        return digest_of([[each.identity, plain(each.arguments)] for each in self.members.values()])

    def result_for(self, scene: str) -> xr.DataArray:
        levels = self._levels()
        self.sampling.check(scene)
        usual = commonest(levels, same_scale)
        if not same_scale(levels[scene], levels[usual]):
            raise InputError(
                f"{self.name}: its values reach about {levels[scene]:.3g} and those of {usual} "
                f"about {levels[usual]:.3g}, so they cannot share endmembers. State its scale "
                "('reflectance scale factor' in an ENVI header), or run it by itself."
            )
        return self._spectra

    def _levels(self) -> dict[str, float]:
        return {scene: each.level for scene, each in self._samples.items()}

    @cached_property
    def _samples(self) -> dict[str, SceneSample]:
        all_drawn = {}
        for scene, each in track(self.members.items(), f"{self.name}{FITTING}", len(self.members)):
            with self.sampling.trying(scene):
                all_drawn[scene] = draw_scene_sample(each.cube(), len(self.members), each.arguments["seed"])
        return all_drawn

    @cached_property
    def _spectra(self) -> xr.DataArray:
        # It imports the kernels, which other pipelines may do without.
        from hsipipe.unmixing.endmembers import find_in_sample

        # What an earlier run stored comes first: a scene that it failed to read would change the fit.
        for each in () if self.afresh else self.members.values():
            with suppress(InputError, OSError, KeyError):
                stored = Store(each.output).open(self.name)["spectra"]
                if stored.attrs["shared"] == self.key:
                    return stored
        levels = self._levels()
        usual = commonest(levels, same_scale)
        kept = [each.sample for each in self._samples.values() if same_scale(each.level, levels[usual])]
        log.info(f"{self.name}: fitting one set of endmembers to {len(kept)} scenes")
        member = self.members[usual]
        spectra = find_in_sample(lambda: pool(kept), member.cube(), **member.arguments)
        return spectra.assign_attrs(shared=self.key)


def share_steps(scenes: Mapping[str, Pipeline], outcomes: Outcomes, afresh: bool = False) -> list[SharedStep]:
    """Return the shared steps. Scenes that cannot take part are marked as failed. No sample is drawn yet."""
    members: dict[str, dict[str, Member]] = {}
    for scene, pipeline in scenes.items():
        if any(step.shared for step in pipeline.steps):
            with outcomes.trying(scene):
                members[scene] = _members(pipeline)
    names = list(next(iter(members.values()), ()))
    for name in names:
        _check_bands(name, {scene: each[name].bands for scene, each in members.items()}, outcomes)
        members = {scene: each for scene, each in members.items() if scene not in outcomes.failures}
    return [
        SharedStep(name, {scene: each[name] for scene, each in members.items()}, afresh=afresh)
        for name in names
    ]


def given_to(scene: str, steps: list[SharedStep]) -> dict[str, Given]:
    return {step.name: Given(step.key, partial(step.result_for, scene)) for step in steps}


def _members(pipeline: Pipeline) -> dict[str, Member]:
    """Return a scene's part in each shared step."""
    plan, members = make_plan(pipeline), {}
    for each in (each for each in plan.steps if each.step.shared):
        arguments = dict(each.arguments)
        name = arguments.pop("cube").name
        if name not in plan.inputs.sources:
            raise each.step.place.error(
                f"{each.step.name}: shared endmembers are fitted before any step runs, so 'cube' must be an "
                f"input, not the step '{name}'. Name an input, or make those cubes in another pipeline."
            )
        source, cube = plan.inputs.sources[name], plan.inputs.values[name]
        bands = BandSet.of(as_cube(cube))
        members[each.step.name] = Member(source, identity(source, cube), bands, plan.output, arguments)
    return members


def _check_bands(step: str, bands: Mapping[str, BandSet], outcomes: Outcomes) -> None:
    usual = commonest(bands, BandSet.same_as)
    for scene, own in bands.items():
        with outcomes.trying(scene):
            if not own.same_as(bands[usual]):
                raise InputError(
                    f"{step}: this scene's bands ({own}) are not those of {usual} ({bands[usual]}), so they "
                    "cannot share endmembers. Run it by itself, or unmix all with one library."
                )
