"""Arrays inside the groups of HDF5, netCDF-4 and zarr, and those that name no dimensions."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xgsg.extras import require
from xgsg.io.calibrating import stated_extent
from xgsg.io.header import Header
from xgsg.io.lazy import Key, in_file
from xgsg.io.problems import ReadError
from xgsg.io.request import Request, choose
from xgsg.statistics.declared import STORAGE_ATTRIBUTES

PLAIN_DIMS = {1: ("x",), 2: ("y", "x"), 3: ("time", "y", "x"), 4: ("time", "z", "y", "x")}
_AXIS_NAMES = {
    "x": ("x", "lon", "longitude", "easting"),
    "y": ("y", "lat", "latitude", "northing"),
    "z": ("z", "depth"),
    "time": ("time", "t", "times"),
}
_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST", "_ARRAY_DIMENSIONS")
# These describe the values, and are applied with those of any other stored array.
_OF_VALUES = (*STORAGE_ATTRIBUTES, "units", "unit", "actual_range")


@dataclass(frozen=True)
class Member:
    """An array in a file: its path there, its shape, and whether it names its dimensions."""

    name: str
    shape: tuple[int, ...]
    named: bool

    @property
    def group(self) -> str:
        """The path of its group, which is empty for the root."""
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        """Its name within its group."""
        return self.name.rpartition("/")[2]


@contextmanager
def _root(path: Path) -> Iterator[Any]:
    if path.is_dir():
        import zarr

        yield zarr.open(path, mode="r")
    else:
        with require("h5py", "io", "Reading HDF5 files").File(path, "r", locking=False) as file:
            yield file


def _node(root: Any, name: str) -> Any:
    """Return a member or a group. A zarr store may be a single array."""
    return root if hasattr(root, "shape") or not name else root[name]


def members(path: Path) -> list[Member]:
    """List the arrays of numbers in a file, leaving out netCDF's coordinates."""
    nodes: dict[str, Any] = {}
    with _root(path) as root:
        if hasattr(root, "shape"):
            nodes["value"] = root
        elif path.is_dir():
            nodes.update(sorted(root.members(max_depth=None)))
        else:
            root.visititems(nodes.__setitem__)
        found = []
        for name, node in nodes.items():
            if getattr(node, "shape", None) and node.dtype.kind in "fiub":
                in_zarr = getattr(getattr(node, "metadata", None), "dimension_names", None)
                named = bool(in_zarr) or any(
                    key in node.attrs for key in (*_LINKS, "_Netcdf4Dimid")
                )
                if node.attrs.get("CLASS") != b"DIMENSION_SCALE" or len(node.shape) > 1:
                    found.append(Member(name, tuple(node.shape), named))
    return found


def chosen(found: list[Member], variable: str | int | None) -> Member | None:
    """Pick the array asked for. Return None if it is for xarray to find in the root group."""
    at_root = [each for each in found if each.named and not each.group]
    if all(each.named and not each.group for each in found):
        return None
    names = [each.name for each in found]
    if isinstance(variable, str) and not variable.isdecimal():
        variable = variable.strip("/")
        if variable.casefold() not in map(str.casefold, names):
            ending = f"/{variable}".casefold()
            if alike := [p for p, name in enumerate(names) if name.casefold().endswith(ending)]:
                return found[choose(None, names, "variable", alike)]
    elif any(len(each.shape) > 1 for each in at_root):
        return None
    rank = min(2, max(len(each.shape) for each in found))
    axes = {name for aliases in _AXIS_NAMES.values() for name in aliases} - {"z"}
    likely = [
        p for p, each in enumerate(found) if len(each.shape) >= rank and each.leaf not in axes
    ]
    return found[choose(variable, names, "variable", likely)]


@dataclass(frozen=True)
class _Slices:
    path: Path
    name: str

    def __call__(self, key: Key) -> np.ndarray:
        with _root(self.path) as root:
            return np.asarray(_node(root, self.name)[key])


def _attributes(node: Any) -> dict[str, Any]:
    attrs = {}
    for key in node.attrs:
        if key not in _LINKS:
            value = node.attrs[key]
            value = value.flat[0] if isinstance(value, np.ndarray) and value.size == 1 else value
            attrs[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return attrs


def _beside(root: Any, member: Member) -> dict[str, xr.Variable]:
    """Find the lists of positions that are kept beside an array, by their names."""
    group, found = _node(root, member.group), {}
    for name in () if hasattr(group, "shape") else group:
        dim = next((dim for dim, names in _AXIS_NAMES.items() if name.lower() in names), None)
        node: Any = group[name] if dim and name != member.leaf else None
        if dim and len(getattr(node, "shape", ())) == 1 and node.dtype.kind in "fiu":
            attrs = {"long_name": name, **_attributes(node)}
            if name.lower()[:3] in ("lon", "lat"):
                attrs.setdefault("units", "degrees")
            found[dim] = xr.Variable(dim, node[:], attrs)
    return found


def _dimensions(shape: tuple[int, ...], listed: Mapping[str, xr.Variable]) -> tuple[str, ...]:
    """Name dimensions by the lengths of the lists beside them, or else by the custom."""
    if len(shape) not in PLAIN_DIMS:
        raise ReadError(f"has {len(shape)} dimensions, but one to four are understood.")
    by_length = [[dim for dim, each in listed.items() if each.size == size] for size in shape]
    if len(set(shape)) == len(shape) and all(len(dims) == 1 for dims in by_length):
        return tuple(dims[0] for dims in by_length)
    is_volume = len(shape) == 3 and "z" in by_length[0] and "time" not in listed
    return ("z", "y", "x") if is_volume else PLAIN_DIMS[len(shape)]


def _stated_axes(attrs: dict[str, Any], shape: tuple[int, ...], request: Request) -> dict[str, Any]:
    """Place an image by attributes such as ``pixel_size``, as a text header would."""
    stated = {key: value for key, value in attrs.items() if key not in _OF_VALUES}
    if np.size(sizes := stated.pop("element_size_um", ())) > 1:
        # Fiji and ilastik list them in the order of the array.
        stated |= {"dy (um)": sizes[-2], "dx (um)": sizes[-1]}
    header = Header([f"{key}: {value}" for key, value in stated.items()])
    extent = stated_extent(header, shape[-2:], request)
    header.report()
    return replace(extent, y_rises=True).axes(shape[-2:]) if extent else {}


def plain_dataset(member: Member, request: Request) -> xr.Dataset:
    """Label an array that names no dimensions, leaving its values in the file."""
    path = request.path.resolve()
    with _root(path) as root:
        node, listed = _node(root, member.name), _beside(root, member)
        attrs, dtype, chunks = _attributes(node), node.dtype, node.chunks
        above = _attributes(root) | _attributes(_node(root, member.group))
    dims = _dimensions(member.shape, listed)
    sizes = dict(zip(dims, member.shape, strict=True))
    coords = {dim: each for dim, each in listed.items() if sizes.get(dim) == each.size}
    if dims[-1] == "x" and not {"x", "y"} & set(coords) and not request.replaces_cell_size:
        coords |= _stated_axes(above | attrs, member.shape, request)
    values = in_file(_Slices(path, member.name), member.shape, dtype)
    encoding = {"preferred_chunks": dict(zip(dims, chunks or (), strict=False))}
    name = "height" if member.leaf in dims else member.leaf
    return xr.Dataset({name: xr.Variable(dims, values, attrs, encoding)}, coords)


def group_dataset(member: Member, path: Path, **options: Any) -> xr.Dataset:
    """Open a member's group with xarray, with the coordinates that it inherits."""
    dataset = opened = xr.open_dataset(path, group=member.group or None, **options)
    for group in PurePosixPath("/", member.group).parents:
        with xr.open_dataset(path, group=str(group), **options) as parent:
            lacking = [d for d in dataset.dims if d in parent.coords and d not in dataset.coords]
            fitting = [dim for dim in lacking if parent.sizes[dim] == dataset.sizes[dim]]
            dataset = dataset.assign_coords({dim: parent[dim].variable for dim in fitting})
    if dataset is not opened:
        dataset.set_close(opened.close)
    return dataset
