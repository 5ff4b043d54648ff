"""A series in time for ParaView: OUT.pvd, which lists the frames in the folder OUT_frames."""

import re
from collections.abc import Callable
from os.path import lexists
from pathlib import Path
from xml.sax.saxutils import quoteattr

from deepobstacle.cli.output import check_output, write_output, writing
from deepobstacle.errors import InputError

_MARK = "<!-- Written by deepobstacle, which replaces this file and its frames. -->"


def write_series(output: Path, times: list[float], frame: Callable[[float], bytes]) -> list[Path]:
    """Returns the list's path and the folder's. Of the files that the user has not named, only
    those of an earlier series are replaced."""
    index = output if output.suffix.lower() == ".pvd" else output.with_suffix(".pvd")
    folder = index.with_name(f"{index.stem}_frames")
    paths = [folder / f"{number:04}.vtu" for number in range(len(times))]
    check_output(index)
    earlier = _earlier_frames(index, folder)
    unnamed = paths if index == output or earlier else [index, *paths]
    for path in unnamed:
        if lexists(path) and path not in earlier:
            raise InputError(f"{path} exists and would be overwritten. Choose another name.")
    for path in paths:
        check_output(path)
    with writing(folder):
        for path in earlier:
            path.unlink(missing_ok=True)
    # The list is first, so that an export that is cut short can be repeated.
    write_output(index, _collection(times, paths))
    for time, path in zip(times, paths, strict=True):
        write_output(path, frame(time))
    return [index, folder]


def _collection(times: list[float], paths: list[Path]) -> bytes:
    files = [quoteattr(f"{path.parent.name}/{path.name}") for path in paths]
    rows = [f'    <DataSet timestep="{t!r}" file={f}/>' for t, f in zip(times, files, strict=True)]
    head = ['<?xml version="1.0"?>', '<VTKFile type="Collection" version="0.1">', f"  {_MARK}"]
    lines = [*head, "  <Collection>", *rows, "  </Collection>", "</VTKFile>", ""]
    return "\n".join(lines).encode(errors="replace")


def _earlier_frames(index: Path, folder: Path) -> set[Path]:
    with writing(index):
        text = index.read_text("utf-8", "replace") if index.is_file() else ""
    start = re.escape(quoteattr(f"{folder.name}/")[:-1])
    names = re.findall(rf"file={start}([0-9]{{4}}\.vtu)", text) if _MARK in text else []
    return {folder / name for name in names}
