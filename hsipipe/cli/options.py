"""Flags that several commands share."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from hsipipe.cli.loading import loading
from hsipipe.core.errors import InputError

if TYPE_CHECKING:
    from hsipipe.pipeline.document import Document

OUTPUT = Parameter(name=["--output", "-o"])


@Parameter(name="*", group="Running")
@dataclass(frozen=True)
class RunOptions:
    """How to run a pipeline.

    Parameters
    ----------
    cluster
        Where to work: threads (the default), processes, slurm or pbs.
    workers
        How many chunks to work on at once. By default one per core, or one job of a queue.
    scheduler
        The address of a running Dask scheduler to work on.
    memory
        The memory of each worker, such as 2GB. Chunks are cut to fit it.
    walltime
        For slurm and pbs: each job's time limit, such as 02:00:00 or 90m. By default an hour.
    queue
        For slurm and pbs: the partition or queue.
    account
        For slurm and pbs: the account to charge.
    cores
        For slurm and pbs: the cores of each job, with a worker on each. By default 1.
    directives
        For slurm and pbs: another directive for each job, as in --directives=--qos=long. May be repeated.
    overwrite
        Compute every step afresh, and replace the output if it is an hsipipe store.
    dry_run
        Print each step's chunks, memory and output size, and whether it is done. Nothing is written.
    """

    cluster: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    cores: int | None = None
    directives: Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)] = None
    overwrite: bool = False
    dry_run: bool = False

    def run(self, document: "Document") -> int:
        """Run a pipeline, say what was written or would be, and return the exit status."""
        with loading():
            from hsipipe.cli.summary import run_and_describe
        from hsipipe.pipeline.job import check_job

        flags = {
            "kind" if key == "cluster" else key: each
            for key, each in asdict(self).items()
            if each is not None
        }
        overwrite, dry_run = flags.pop("overwrite"), flags.pop("dry_run")
        return run_and_describe(check_job(document, flags), overwrite, dry_run)


@Parameter(name="*", group="Choosing the area")
@dataclass(frozen=True)
class AreaOptions:
    """Which ground to map.

    Parameters
    ----------
    mosaic
        Join the scenes, and make one map of them all, with one set of endmembers or one cover model.
    area
        A vector file of polygons. What lies outside them is not read.
    mask
        What to leave out of each scene: polygons, a raster that is not zero there, or a quality layer such
        as cloud. May be repeated.
    """

    mosaic: bool = False
    area: str | None = None
    mask: list[str] | None = None

    def steps(self) -> tuple[list[Any], str]:
        """Return the steps that follow the input `scene`, and the name of the cube that they end in."""
        steps: list[Any] = []
        cube = "scene"
        if self.mosaic:
            steps, cube = [{"mosaic": {"images": cube, "mask": self.mask}}], "mosaic"
        elif self.mask:
            steps, cube = [{"mask": {"data": cube, "by": self.mask}}], "mask"
        if self.area is not None:
            steps, cube = [*steps, {"clip": {"data": cube, "area": self.area}}], "clip"
        return steps, cube


@Parameter(name="*", group="Reading the scene")
@dataclass(frozen=True)
class SceneOptions:
    """What a scene's file lacks or gets wrong, and which part of it to read.

    Parameters
    ----------
    variable
        Which array to read, in a file that holds several.
    wavelengths
        The bands' centres: a sensor (aviris, rosis), a file (.spc, .csv, .hdr), or numbers between commas.
    fwhm
        The bands' widths: one number, one per band between commas, a file or a sensor.
    scale
        Divide the stored values by this, such as 10000. It replaces the file's own gain and offset.
    nodata
        The stored value that means no data, instead of the file's own.
    drop
        Bands to leave out, between commas: 7, 104-108, 1340-1460nm, or water for water vapour.
    window
        TOP,BOTTOM,LEFT,RIGHT: read only these rows and columns, counted from 0 with the ends left out.
    bounds
        WEST,SOUTH,EAST,NORTH: read only the pixels around this box, in the scene's map coordinates.
    """

    variable: str | None = None
    wavelengths: str | None = None
    fwhm: str | None = None
    scale: float | None = None
    nodata: float | None = None
    drop: str | None = None
    window: str | None = None
    bounds: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None

    def arguments(self) -> dict[str, Any]:
        """Return those that were given, as keyword arguments of `open_cube`."""
        return {name: value for name, value in asdict(self).items() if value is not None}


@Parameter(name="*")
@dataclass(frozen=True)
class MapOptions:
    """What to make of the fractions.

    Parameters
    ----------
    zoom
        Also map sub-pixels, on a grid this many times finer.
    guide
        Also map sub-pixels, on the grid of this finer image: a photograph, a multispectral image or one band.
    zones
        Polygons in which to sum each class's cover and area. The table is also written beside the store, as
        .csv and .gpkg.
    """

    zoom: int | None = None
    guide: str | None = None
    zones: str | None = None

    def inputs(self) -> dict[str, Any]:
        return {} if self.guide is None else {"guide": {"path": self.guide}}

    def subpixels(self) -> dict[str, Any]:
        """Return the arguments that give `map_subpixels` its grid. Without any, the step is not wanted."""
        if self.guide is None:
            return {} if self.zoom is None else {"zoom": self.zoom}
        if self.zoom is not None:
            raise InputError("--zoom: with --guide the map is on the guide's grid. Leave one of them out.")
        return {"guide": "guide"}

    def zonal_steps(self, result: str) -> list[Any]:
        return [] if self.zones is None else [{"zonal_statistics": {"result": result, "zones": self.zones}}]


@Parameter(name="*")
@dataclass(frozen=True)
class JobOptions:
    """What every command that builds a pipeline takes.

    Parameters
    ----------
    output
        The Zarr store to write. For many scenes without --mosaic a pattern, such as 'maps/{name}.zarr'.
    seed
        Fixes every random choice.
    """

    output: Annotated[str, OUTPUT]
    seed: int = 0
    ground: AreaOptions = AreaOptions()
    reading: SceneOptions = SceneOptions()
    running: RunOptions = RunOptions()

    def run(self, scenes: list[str], inputs: dict[str, Any], steps: list[Any]) -> int:
        """Run steps on the chosen ground of the input `scene`."""
        from hsipipe.pipeline.document import Document

        scene = {"path": scenes if len(scenes) > 1 else scenes[0], **self.reading.arguments()}
        inputs, steps = {"scene": scene, **inputs}, [*self.ground.steps()[0], *steps]
        return self.running.run(Document({"inputs": inputs, "steps": steps, "output": self.output}))
