"""Arrays in MAT, NPZ and NPY files. Nothing is ever unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from rpmpc.errors import RpmpcError
from rpmpc.problem import Array
from rpmpc.spec.faults import suggestion
from rpmpc.spec.files import MOST_BYTES, read_bytes

MOST_ENTRIES = MOST_BYTES // 8
_LETTERS = set("ABCDEFPQRW")


def read_array(path: Path, variable: str | None, default: str) -> Array:
    """The variable asked for; else the one named `default`, or the file's only one."""
    data, kind = read_bytes(path), path.suffix.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if kind == ".mat":
                value = _from_mat(data, path, variable, default)
            else:
                value = _from_numpy(data, path, variable, default)
            return _real(value, path)
    except RpmpcError:
        raise
    except Exception:  # the readers meet a damaged file with errors of every type
        save = "save('FILE.mat', '-v7')" if kind == ".mat" else "numpy.savez, as arrays of numbers"
        raise RpmpcError(
            f"{path} is damaged, or is not a plain {kind} file. Write it again with {save}."
        ) from None


def _choose(names: Collection[str], path: Path, variable: str | None, default: str) -> str:
    wanted = variable or default
    if wanted in names:
        return wanted
    if len(alike := [name for name in names if name.casefold() == wanted.casefold()]) == 1:
        return alike[0]
    if variable is None and len(names) == 1 and not _LETTERS & set(names):
        return next(iter(names))
    mend = suggestion(wanted, names)
    raise RpmpcError(f'{path} has no variable {wanted!r}. {mend} Pick one as "{path.name}:NAME".')


def _from_mat(data: bytes, path: Path, variable: str | None, default: str) -> Any:
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise RpmpcError(f"{path} is a version 7.3 MAT file. Save it with the flag '-v7'.")
    file: Any = io.BytesIO(data)
    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    first, *fields = variable.split(".") if variable else [None]
    name = _choose(shapes, path, first, default)
    _refuse_huge(math.prod(shapes[name]), path)
    value = scipy.io.loadmat(file, variable_names=[name])[name]
    while type(value) is np.ndarray and value.dtype.names and value.size == 1:  # a struct
        field = fields.pop(0) if fields else None
        value = value.flat[0][_choose(value.dtype.names, path, field, default)]
    if fields:
        raise RpmpcError(f"{name} in {path} has no field {fields[0]!r}. Name a struct's field.")
    if hasattr(value, "toarray"):
        _refuse_huge(math.prod(value.shape), path)
        value = value.toarray()
    # MATLAB has no vectors and no scalars, only matrices.
    return value.squeeze() if 1 in value.shape else value


def _from_numpy(data: bytes, path: Path, variable: str | None, default: str) -> Any:
    if zipfile.is_zipfile(io.BytesIO(data)):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
            member = members[_choose(members, path, variable, default)]
            _refuse_huge(member.file_size // 8, path)
            data = archive.read(member)
    if b"'|O'" in data[:128]:
        raise RpmpcError(
            f"{path} holds pickled Python objects, which could run code and are never loaded. "
            "Save plain arrays: numpy.asarray(value, dtype=float)."
        )
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def _refuse_huge(entries: int, path: Path) -> None:
    if entries > MOST_ENTRIES:
        raise RpmpcError(f"The array in {path} has {entries:,} entries. Save a smaller one.")


def _real(value: Any, path: Path) -> Array:
    array = np.asarray(value)
    if array.dtype.kind == "c":
        if array.imag.any():
            raise RpmpcError(f"The array in {path} is complex. Save a real one.")
        array = array.real
    if array.dtype.kind not in "biuf":
        raise RpmpcError(
            f"The variable in {path} is not an array of numbers. Save plain matrices, as from "
            "[A, B, C, D] = ssdata(sys)."
        )
    if array.ndim > 2:
        raise RpmpcError(f"The array in {path} has {array.ndim} dimensions. Save a matrix.")
    array = np.array(array, dtype=float, order="C")
    if len(wild := np.argwhere(~(np.abs(np.atleast_2d(array)) <= 1e38))):
        i, j = wild[0]
        raise RpmpcError(
            f"In {path}, row {i + 1}, column {j + 1} is {np.atleast_2d(array)[i, j]:g}. "
            "Give a finite number below 1e38."
        )
    return array
