"""`save`: one result into a store."""

import os

import xarray as xr

from hsipipe.core.errors import InputError
from hsipipe.io.store.damage import ROOT, damage_error, find_damage
from hsipipe.io.store.filling import fill_groups
from hsipipe.io.store.lock import writing
from hsipipe.io.store.space import require_space, stored_size
from hsipipe.io.store.store import Store
from hsipipe.io.store.writer import as_groups, lay_out_step

# A replacement is written beside the step that it replaces, which may be what it is computed from.
REPLACEMENT = "{}.replacement"


def save(
    result: xr.Dataset | xr.DataArray | tuple[xr.DataArray, ...],
    store: str | os.PathLike[str],
    *,
    group: str | None = None,
    overwrite: bool = False,
) -> None:
    """Compute a result chunk by chunk, and write it to a Zarr store.

    Parameters
    ----------
    result
        What one of our functions returned, or a cube.
    store
        A path or URL: new, or one of our stores, which gains a group.
    group
        The group's name. By default that of the function that made the result, or else ``cube``.
    overwrite
        Replace a finished group of that name. Nothing but our own stores is ever written to.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> hp.save(hp.pca(cube, 3), "out.zarr")
    >>> import xarray as xr
    >>> xr.open_zarr("out.zarr", group="pca").components.shape
    (3, 24, 24)
    """
    if not isinstance(store, str | os.PathLike):
        raise InputError(
            f"store: expected a path, but got a {type(store).__name__}. Call save(result, store)."
        )
    target = Store(store, salvaging=True)
    first, *others = as_groups(result, "").values()
    group = check_group_name(group or first.attrs.get("step", "result"))
    target.is_ours()
    with writing(target):
        replacing = bool(target.attrs(group).get("complete"))
        damage = find_damage(target.name, chunks=False)
        # The root is written again in any case.
        if others_damage := {step: each for step, each in damage.items() if step not in (ROOT, group)}:
            raise damage_error(target, others_damage)
        if replacing and not overwrite:
            raise InputError(
                f"{target.name}: the store already holds '{group}'. "
                "Pass overwrite=True to replace it, or choose another store or group."
            )
        require_space(target, sum(map(stored_size, (first, *others))))
        target.begin()
        if replacing:
            _replace(target, group, result)
        else:
            _write(target, group, result)
        target.finish()


def _write(store: Store, step: str, result: object) -> None:
    groups = as_groups(result, step)
    store.remove_step(step)
    lay_out_step(store, step, groups)
    store.finish_step(step, fill_groups(store, groups))


def _replace(store: Store, step: str, result: object) -> None:
    draft = REPLACEMENT.format(step)
    try:
        _write(store, draft, result)
    except BaseException:
        store.remove_step(draft)
        store.finish()
        raise
    store.remove_step(step)
    store.rename_step(draft, step)


def check_group_name(name: object) -> str:
    """Return a name that is safe as a folder of the store."""
    if not isinstance(name, str) or not name.replace("-", "_").isidentifier() or name.startswith("_"):
        raise InputError(
            f"{name!r} cannot name a step. Start with a letter, and use only letters, digits, '_' and '-'."
        )
    return name
