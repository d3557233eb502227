"""Which array a name such as ``unmix`` or ``unmix/rmse`` stands for."""

import xarray as xr

from hsipipe.core.errors import InputError, suggest
from hsipipe.core.kinds import describe, main_variable
from hsipipe.io.store.store import Store, refuse_view


def stored_array(location: str, name: str) -> xr.DataArray | xr.Dataset:
    """Return the array of a finished step that ``GROUP`` or ``GROUP/VARIABLE`` names, or its table."""
    store, name = Store(location), name.strip("/")
    step = name.split("/")[0]
    # This refuses what is no store, no step of it, or unfinished.
    store.open(step)
    results = {group: store.open(group) for group in store.groups(step)}
    if name in results and describe(results[name]).kind == "zones":
        return results[name]
    if name in results:
        refuse_view(results[name].attrs, f"{store.name}/{name}")
        return main_variable(results[name], f"{store.name}/{name}")
    arrays = {
        f"{group}/{key}": each for group, result in results.items() for key, each in result.data_vars.items()
    }
    if name not in arrays:
        raise InputError(f"{store.name}: the store has no array '{name}'. {suggest(name, arrays)}")
    return arrays[name]
