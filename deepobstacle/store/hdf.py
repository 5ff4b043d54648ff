"""Trees of plain values in HDF5 files. Writing is atomic, and reading runs nothing.

A mapping is a group, a tensor a dataset, and a number, text or None an attribute. A list is a
group with the attribute `length`, whose members are named 0, 1, ...
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from deepobstacle.errors import InputError
from deepobstacle.store.atomic import write_atomically

FORMAT_VERSION = 1
_DEPTH = 12


def write_tree(path: Path, kind: str, tree: Mapping[str, Any], spare: Path | None = None) -> None:
    # HDF5 only ever sees memory, so its file locks and half-written states never reach the disk.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v108", "v110")) as file:
        _write(file, {"format": f"deepobstacle.{kind}", "format_version": FORMAT_VERSION, **tree})
    write_atomically(path, buffer.getvalue(), spare)


def _write(group: h5py.Group, tree: Mapping[str, Any]) -> None:
    for name, value in tree.items():
        if isinstance(value, list | tuple):
            value = {"length": len(value)} | {str(i): entry for i, entry in enumerate(value)}
        if isinstance(value, Mapping):
            _write(group.create_group(name), value)
        elif isinstance(value, torch.Tensor):
            array = value.detach().cpu().numpy()
            group.create_dataset(name, data=array, fletcher32=bool(array.ndim and array.size))
        elif isinstance(value, str):
            group.attrs[name] = value.replace("\0", "").encode(errors="replace").decode()
        else:
            group.attrs[name] = h5py.Empty("f8") if value is None else value


def read_tree(path: Path, kind: str) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            _check_format(path, kind, file.attrs.get("format"), file.attrs.get("format_version"))
            tree: dict[str, Any] = _read(file, [len(data)], _DEPTH)
            return tree
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not an HDF5 file ({error}). Copy it again from its "
            "source."
        ) from None


def _check_format(path: Path, kind: str, name: object, version: Any) -> None:
    if (
        isinstance(version, np.integer)
        and version > FORMAT_VERSION
        and str(name).startswith("deepobstacle")
    ):
        raise InputError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({FORMAT_VERSION}). Upgrade deepobstacle."
        )
    if str(name) != f"deepobstacle.{kind}" or not isinstance(version, np.integer) or version < 1:
        raise InputError(f"{path} is an HDF5 file, but not a deepobstacle {kind} file.")


def _read(group: h5py.Group, budget: list[int], depth: int) -> Any:
    """`budget` holds the bytes left: an honest file cannot unpack to more than its size."""
    tree: dict[str, Any] = {}
    for name, value in group.attrs.items():
        scalar = value.item() if isinstance(value, np.generic) else value
        tree[name] = None if isinstance(value, h5py.Empty) else scalar
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is a link")
        member = group[name]
        budget[0] -= 16 + (member.nbytes if isinstance(member, h5py.Dataset) else 0)
        if budget[0] < 0 or not depth:
            raise ValueError(f"{name} is larger or deeper than the file can hold")
        if isinstance(member, h5py.Group):
            tree[name] = _read(member, budget, depth - 1)
        else:
            tree[name] = _array(member)
    return [tree[str(i)] for i in range(tree["length"])] if "length" in tree else tree


def _array(dataset: h5py.Dataset) -> torch.Tensor:
    plan = dataset.id.get_create_plist()
    filters = {plan.get_filter(i)[0] for i in range(plan.get_nfilters())}
    if dataset.external or dataset.is_virtual or filters - {h5py.h5z.FILTER_FLETCHER32}:
        raise ValueError(f"{dataset.name} needs another file or a plug-in")
    return torch.from_numpy(np.array(dataset[()]))
