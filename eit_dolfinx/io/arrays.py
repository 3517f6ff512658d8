"""Reading MATLAB and NumPy files, and writing the latter. Nothing is unpickled or evaluated."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from eit_dolfinx import limits
from eit_dolfinx.errors import InputError
from eit_dolfinx.io.files import check_archive

SUFFIXES = (".mat", ".npz", ".npy")
_DEEPEST = 6  # structs within structs


def _check_size(shape: tuple[int, ...]) -> None:
    limits.check_limit("values", math.prod(shape), limits.VALUES, "Split the file.")


def _from_hdf5(node: Any, depth: int) -> Any:
    """A version 7.3 variable in the form that SciPy gives to those of version 5.

    pymatreader misreads complex integers, which devices give, and mat73 is under the GPL. Neither
    checks sizes or links before it reads. `benchmarks/libraries.py` shows the first.
    """
    import h5py

    if depth > _DEEPEST or "MATLAB_sparse" in node.attrs and "jc" not in node:
        return None
    if isinstance(node, h5py.Group):
        # Links to other files are not followed.
        names = [
            n for n in node if n[0] != "#" and isinstance(node.get(n, getlink=True), h5py.HardLink)
        ]
        fields = {name: _from_hdf5(node[name], depth + 1) for name in names}
        if "MATLAB_sparse" in node.attrs:
            from scipy.sparse import csc_array

            parts = tuple(np.atleast_1d(fields.get(name, [])) for name in ("data", "ir", "jc"))
            return csc_array(parts, shape=(int(node.attrs["MATLAB_sparse"]), len(parts[2]) - 1))
        if fields and depth and all(isinstance(value, list) for value in fields.values()):
            return [
                dict(zip(fields, values, strict=True))
                for values in zip(*fields.values(), strict=False)
            ]
        return fields
    if node.attrs.get("MATLAB_empty") or node.external or node.is_virtual:
        return None
    _check_size(node.shape)
    values = np.asarray(node[()])
    if node.attrs.get("MATLAB_class") == b"char":
        return values.T.astype("<u2").tobytes().decode("utf-16-le", "replace")
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[reference], depth + 1) for reference in values.ravel()]
    return np.squeeze((values["real"] + 1j * values["imag"] if values.dtype.names else values).T)


def _read_matlab(file: Path) -> dict[str, Any]:
    import h5py
    import scipy.io

    if h5py.is_hdf5(file):
        with h5py.File(file) as root:
            return _from_hdf5(root, 0)
    for _, shape, _ in scipy.io.whosmat(file):
        _check_size(shape)
    with warnings.catch_warnings(action="ignore"):
        found = scipy.io.loadmat(file, simplify_cells=True)
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _stated_size(stream: IO[bytes]) -> int:
    """The number of values that the header of a .npy file promises, before any is read."""
    with stream:
        if stream.read(6) != np.lib.format.MAGIC_PREFIX:
            return 0
        first = stream.read(2)[:1] == b"\x01"
        shape, _, kind = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )(stream)
    return math.prod(shape) * max(1, kind.itemsize // 16)


def read_variables(file: Path) -> dict[str, Any]:
    """Arrays without axes of length one, dicts for structs, and lists for arrays of structs."""
    if file.suffix.lower() == ".mat":
        return _read_matlab(file)
    if file.suffix.lower() == ".npz":
        check_archive(file)
        with zipfile.ZipFile(file) as archive:
            _check_size(
                (
                    sum(
                        _stated_size(archive.open(name))
                        for name in archive.namelist()
                        if name.endswith(".npy")
                    ),
                )
            )
    else:
        _check_size((_stated_size(open(file, "rb")),))  # noqa: SIM115 (it is closed there)
    try:
        stored = np.load(file, allow_pickle=False)
        if isinstance(stored, np.ndarray):
            return {file.stem: np.squeeze(stored)}
        with stored:
            return {name: np.squeeze(stored[name]) for name in stored.files}
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            "it holds Python objects, which could run code when loaded, or is no NumPy file. "
            "Save plain arrays."
        ) from None


def numeric(value: object) -> np.ndarray | None:
    """A variable as an array of floats, real or complex; None if it is something else."""
    if hasattr(value, "toarray"):
        _check_size(np.shape(value))  # type: ignore[call-overload]
        value = value.toarray()
    if (
        not isinstance(value, np.ndarray | np.number | int | float)
        or np.asarray(value).dtype.kind not in "fiucb"
    ):
        return None
    return np.asarray(value, dtype=complex if np.iscomplexobj(value) else float)


@dataclass(frozen=True)
class Frames:
    """An array that is made one frame at a time, since a long series would not fit in memory."""

    shape: tuple[int, ...]
    frames: Iterable[np.ndarray]


def write_arrays(file: Path | IO[bytes], arrays: Mapping[str, ArrayLike | Frames]) -> None:
    """An .npz file. Frames are stored in single precision."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                if isinstance(array, Frames):
                    header = {"descr": "<f4", "fortran_order": False, "shape": array.shape}
                    np.lib.format.write_array_header_1_0(stream, header)
                    for frame in array.frames:
                        stream.write(frame.astype("<f4").tobytes())
                else:
                    np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def packed(arrays: Mapping[str, ArrayLike]) -> bytes:
    """The bytes of an .npz file."""
    stream = io.BytesIO()
    write_arrays(stream, arrays)
    return stream.getvalue()
