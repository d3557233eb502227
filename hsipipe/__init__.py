"""Unmixing, sub-pixel mapping and fusion for hyperspectral scenes of any size."""

import re
from importlib.resources import files
from pkgutil import resolve_name
from typing import Any

from hsipipe.core.tables import Table
from hsipipe.plotting import accessor as _accessor  # noqa: F401  (registers ``.hsi``)

__version__ = "0.4.0"

# Each name is imported on first use, so that `hsipipe --help` loads neither Dask nor Numba.
_STUB = files(__name__).joinpath("__init__.pyi").read_text("utf-8")
_IMPORTS = re.findall(r"from (\S+) import \(?\s*(\w+) as", _STUB)
_MODULES = [name for home, name in _IMPORTS if home == __name__]
_PUBLIC = {name: f"{home}:{name}" for home, name in _IMPORTS if home != __name__}
_STEPS = Table(
    "hsipipe.steps",
    {
        name: home
        for name, home in sorted(_PUBLIC.items())
        if home.split(".")[1] not in ("core", "io", "pipeline")
    },
)

__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name in _PUBLIC:
        return resolve_name(_PUBLIC[name])
    if name in _MODULES:
        return resolve_name(f"{__name__}.{name}")
    if name.startswith("_") or name not in _STEPS:
        raise AttributeError(f"module 'hsipipe' has no attribute {name!r}")
    return _STEPS[name]


def __dir__() -> list[str]:
    return [*__all__, *_MODULES]
