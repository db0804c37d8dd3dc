"""Opening a NetCDF file, and finding a variable in it."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from cryofem.base import InputError
from cryofem.files.reading.frames import MapSource
from cryofem.files.reading.netcdf.coordinates import is_coordinate
from cryofem.files.reading.netcdf.validity import declare_default_fills
from cryofem.files.reading.text import require_file

if TYPE_CHECKING:
    import xarray


@contextmanager
def open_for(source: MapSource) -> Iterator[tuple["xarray.Dataset", "xarray.DataArray"]]:
    """The variable, and all else that its group can see. Errors in the block name the two."""
    source = located(source)
    with open_group(source.file, source.group) as dataset:
        try:
            yield dataset, dataset[source.variable]
        except InputError as error:
            raise InputError(f"{origin_of(source)}: {error}") from None
        except (OSError, RuntimeError) as error:
            raise InputError(f"{origin_of(source)} is damaged: {error}") from None


def origin_of(source: MapSource) -> str:
    return f"{source.file}: variable '{PurePosixPath(source.group or '', str(source.variable))}'"


def located(source: MapSource) -> MapSource:
    """With the variable and its group, each of which may be left out if there is only one."""
    path, contents = source.file, _contents(source.file)
    group, _, name = f"{source.group or ''}/{source.variable or ''}".rpartition("/")
    group = "/".join(filter(None, group.split("/")))
    if group not in contents:
        groups = ", ".join(filter(None, contents)) or "none"
        raise InputError(f"{path}: there is no group '{group}'; it has: {groups}")
    searched = [group] if group or name in contents[""] else list(contents)
    found = [(each, name) for each in searched if name in contents[each]]
    if len(found) > 1:
        raise InputError(f"{path}: set group to one of: {', '.join(each for each, _ in found)}")
    if not found:
        found = [(each, other) for each in searched for other in _maps_in(path, each)]
        names = ", ".join(sorted(str(PurePosixPath(*both)) for both in found)) or "none"
        if name:
            raise InputError(f"{path}: there is no variable '{name}'; it has: {names}")
        if len(found) != 1:
            raise InputError(f"{path}: name a variable; it has: {names}")
    return replace(source, group=found[0][0] or None, variable=found[0][1])


@contextmanager
def open_group(path: Path, group: str | None) -> Iterator["xarray.Dataset"]:
    """With the variables of the groups above it, which may hold its coordinates."""
    import xarray

    with ExitStack() as files:
        dataset = files.enter_context(_open_dataset(path, group))
        for parent in PurePosixPath(group).parents if group else ():
            above = files.enter_context(_open_dataset(path, str(parent).strip(".") or None))
            inherited = {
                name: variable
                for name, variable in above.variables.items()
                if all(dataset.sizes.get(d, size) == size for d, size in variable.sizes.items())
            }
            variables = inherited | dict(dataset.variables)
            dataset = xarray.Dataset(variables, attrs=above.attrs | dataset.attrs)
        yield dataset


def _maps_in(path: Path, group: str) -> list[str]:
    """Those of two or more dimensions, or else those of one, but for coordinates and bounds."""
    own = _contents(path)[group]
    with open_group(path, group or None) as dataset:
        variables = dataset.variables.values()
        bounds = {v.attrs.get(key) for v in variables for key in ("bounds", "climatology")}
        sizes = {
            str(name): array.ndim
            for name, array in dataset.data_vars.items()
            if name in own and name not in bounds and not is_coordinate(array)
        }
        is_mesh = any(v.attrs.get("cf_role") == "mesh_topology" for v in variables)
    fewest = 1 if is_mesh or max(sizes.values(), default=0) < 2 else 2
    return [name for name, count in sizes.items() if count >= fewest]


def _contents(path: Path) -> dict[str, set[str]]:
    """The variables of each group. The file's root is called ""."""
    require_file(path)
    return _listed(path.resolve(), path, (status := path.stat()).st_mtime_ns, status.st_size)


@lru_cache(32)
def _listed(resolved: Path, path: Path, *_version: int) -> dict[str, set[str]]:
    import netCDF4

    def walk(group: Any) -> Iterator[tuple[str, set[str]]]:
        yield group.path.strip("/"), set(group.variables)
        for inner in group.groups.values():
            yield from walk(inner)

    with _reading(path), netCDF4.Dataset(resolved) as root:
        return dict(walk(root))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: not a NetCDF file, or a damaged one ({cause})") from None


def _open_dataset(path: Path, group: str | None) -> "xarray.Dataset":
    import xarray

    with _reading(path):
        options = {"engine": "netcdf4", "decode_cf": False, "cache": False, "group": group}
        raw = xarray.open_dataset(path.resolve(), **options)  # type: ignore[arg-type]
    with path.open("rb") as file:
        is_netcdf3 = file.read(3) == b"CDF"
    if is_netcdf3 and path.stat().st_size < raw.nbytes:  # the library would read zeros
        raw.close()
        raise InputError(f"{path}: the file is cut short; was its download interrupted?")
    declare_default_fills(raw)
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        return xarray.decode_cf(raw, decode_times=False, decode_timedelta=False)
