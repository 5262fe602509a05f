"""The model file: NetCDF groups, and a header that says what they are.

The root's attributes are ``normfield_format`` (the format's version), ``normfield_version`` and
``model``. The group ``normfield`` holds the header as JSON, and ``normfield_space`` the locations.
Every other group belongs to the model.
"""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from normfield._errors import InputError
from normfield._files import atomic
from normfield.space import Grid, Space

FORMAT = 2

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_HEADER, _SPACE = "normfield", "normfield_space"


def write(
    path: Path, header: Mapping[str, Any], space: Space, groups: Mapping[str, xr.Dataset]
) -> None:
    """Write a model file, whole or not at all."""
    root = {
        "normfield_format": FORMAT,
        "normfield_version": version("normfield"),
        "model": header["model"],
    }
    own = {_HEADER: xr.Dataset({"header": _json_bytes(header)}), _SPACE: _space_group(space)}
    with atomic(path) as partial:
        xr.Dataset(attrs=root).to_netcdf(partial, mode="w", engine="h5netcdf")
        for name, group in {**groups, **own}.items():
            checked = {
                key: {"fletcher32": True} for key in group.data_vars if _summable(group[key])
            }
            group.to_netcdf(partial, mode="a", group=name, engine="h5netcdf", encoding=checked)


def read(path: Path) -> tuple[dict[str, Any], Space, dict[str, xr.Dataset]]:
    """The header, the locations and the model's groups."""
    _check_format(path)
    with damage_named(path):
        opened = xr.open_groups(path, engine="h5netcdf", decode_times=False, decode_timedelta=False)
        try:
            groups = {name.strip("/"): group.load() for name, group in opened.items()}
        finally:
            for group in opened.values():
                group.close()
        del groups[""]
        header = json.loads(groups.pop(_HEADER)["header"].to_numpy().tobytes())
        return header, _space_from(groups.pop(_SPACE)), groups


def is_model_file(path: Path) -> bool:
    """Whether normfield wrote this file."""
    try:
        return "normfield_format" in _root_attributes(path)
    except (OSError, ValueError, KeyError, RuntimeError):
        return False


@contextmanager
def damage_named(path: Path) -> Iterator[None]:
    """Turn a failure to decode the file into a message."""
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"The model file '{path}' is truncated or damaged ({error}). "
            "Copy it again, or refit the model."
        ) from error


def _root_attributes(path: Path) -> dict[str, Any]:
    with h5netcdf.File(path, "r") as file:
        return dict(file.attrs)


def _check_format(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"There is no model file '{path}'. Make one with 'normfield fit'.")
    with path.open("rb") as file:
        start = file.read(len(_HDF5_SIGNATURE))
    with damage_named(path):
        root = _root_attributes(path) if _HDF5_SIGNATURE.startswith(start) else {}
        number = int(root.get("normfield_format", 0))
    if not number:
        raise InputError(
            f"'{path}' is not a normfield model file. Give the file that 'normfield fit' wrote."
        )
    if number > FORMAT:
        raise InputError(
            f"'{path}' was written by a newer normfield ({root.get('normfield_version')}, format "
            f"{number}); this one reads formats up to {FORMAT}. Upgrade normfield."
        )


def _summable(variable: xr.DataArray) -> bool:
    """HDF5 keeps checksums only for numeric arrays that are not empty."""
    return variable.dtype.kind in "fiu" and variable.ndim > 0 and variable.size > 0


def _json_bytes(header: Mapping[str, Any]) -> xr.Variable:
    text = json.dumps(header, default=lambda array: array.tolist())
    return xr.Variable("byte", np.frombuffer(text.encode(), np.uint8), {"content": "UTF-8 JSON"})


def _space_group(space: Space) -> xr.Dataset:
    grid = space.grid
    arrays = {
        "name": (("location",), np.array(space.names, dtype=object)),
        "edges": (("edge", "end"), space.edges),
        "weights": (("edge",), space.weights),
        "coords": (("location", "axis"), space.coords),
        "image_shape": (("image_axis",), grid and np.array(grid.shape)),
        "image_index": (("location",), grid and grid.index),
        "image_affine": (("row", "column"), grid and grid.affine),
    }
    present = {name: array for name, array in arrays.items() if array[1] is not None}
    if grid is not None:
        layout = {"form": grid.form, "structures": grid.structures, "header": grid.header}
        present["image_layout"] = (("byte",), _json_bytes(layout).to_numpy())
    return xr.Dataset(present, attrs={"atlas": space.atlas} if space.atlas else {})


def _space_from(group: xr.Dataset) -> Space:
    arrays = {name: variable.to_numpy() for name, variable in group.items()}
    grid = None
    if "image_shape" in arrays:
        shape = tuple(arrays["image_shape"].tolist())
        layout = json.loads(arrays["image_layout"].tobytes()) if "image_layout" in arrays else {}
        layout["structures"] = tuple(map(tuple, layout.get("structures", ())))
        grid = Grid(shape, arrays["image_index"], arrays.get("image_affine"), **layout)
    return Space(
        names=tuple(arrays["name"].tolist()),
        edges=arrays.get("edges"),
        weights=arrays.get("weights"),
        coords=arrays.get("coords"),
        atlas=group.attrs.get("atlas"),
        grid=grid,
    )
