"""Write results so that a file is either whole or untouched."""

import os
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ino_tensor.atomic import replacing
from ino_tensor.errors import InputError, require_choice
from ino_tensor.spaces import Grid


def check_output(path: Path, suffixes: Collection[str]) -> None:
    """Raise now if `path` could not be written after the work."""
    with _naming(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder, a pipe or a device. Name an ordinary file.")
        require_choice(f"The ending of {path}", path.suffix.lower(), suffixes)
        if path.exists():
            path.open("ab").close()
        tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()


def write_bytes(path: Path, content: bytes) -> None:
    with _naming(path), replacing(path) as stream:
        stream.write(content)


def check_field_output(path: Path, ndim: int) -> None:
    check_output(path, WRITERS)
    if path.suffix.lower() == ".vtk" and ndim > 3:
        raise InputError(f"{path} would need {ndim} axes, and VTK has three. Write .npy or .csv.")


def write_field(path: str | os.PathLike[str], values: np.ndarray, grid: Grid) -> None:
    """Write the nodal values on `grid` in the format that `path` ends in."""
    path = Path(path)
    check_field_output(path, values.ndim)
    with _naming(path), replacing(path) as stream:
        WRITERS[path.suffix.lower()](stream, values, grid)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}. Choose another path.") from None


def _write_npy(stream: IO[bytes], values: np.ndarray, grid: Grid) -> None:
    np.save(stream, values, allow_pickle=False)


def _write_csv(stream: IO[bytes], values: np.ndarray, grid: Grid) -> None:
    """A table with one row for each x. Three or more axes do not fit one, and go as a list of points."""
    if values.ndim <= 2:
        np.savetxt(stream, values, fmt="%.16e", delimiter=",")
        return
    stream.write(f"{','.join(grid.names)},u\n".encode())
    for x, slab in zip(grid.axes[0], values, strict=True):
        columns = [*np.meshgrid([x], *grid.axes[1:], indexing="ij"), slab]
        np.savetxt(stream, np.column_stack([column.ravel() for column in columns]), fmt="%.17g", delimiter=",")


def _write_vtk(stream: IO[bytes], values: np.ndarray, grid: Grid) -> None:
    """Legacy structured points: big-endian, with x running fastest."""
    missing = 3 - values.ndim
    origin = [low for low, _ in grid.box] + [0.0] * missing
    spacing = [(high - low) / (count - 1) for (low, high), count in zip(grid.box, grid.nodes, strict=True)] + [
        1.0
    ] * missing
    lines = [
        "# vtk DataFile Version 3.0",
        "ino-tensor solution",
        "BINARY",
        "DATASET STRUCTURED_POINTS",
        "DIMENSIONS {} {} {}".format(*values.shape, *[1] * missing),
        "ORIGIN {!r} {!r} {!r}".format(*origin),
        "SPACING {!r} {!r} {!r}".format(*spacing),
        f"POINT_DATA {values.size}",
        "SCALARS u double 1",
        "LOOKUP_TABLE default\n",
    ]
    stream.write("\n".join(lines).encode())
    stream.write(values.astype(">f8").tobytes(order="F") + b"\n")


WRITERS: dict[str, Callable[[IO[bytes], np.ndarray, Grid], None]] = {
    ".npy": _write_npy,
    ".csv": _write_csv,
    ".vtk": _write_vtk,
}
