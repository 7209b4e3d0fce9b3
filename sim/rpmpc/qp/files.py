"""Reading a QP from a file of any supported kind."""

from pathlib import Path

from rpmpc.errors import RpmpcError
from rpmpc.qp.arrays import from_arrays, read_mat, read_npz
from rpmpc.qp.mps import read_mps
from rpmpc.qp.program import QP


def read(path: str | Path) -> QP:
    """The QP in a QPS, MPS, MAT or NPZ file. Nothing is ever unpickled."""
    path = Path(path)
    kind = path.suffix.lower()
    try:
        if not path.is_file():
            raise RpmpcError("There is no such file. Give the path of a QPS, MPS, MAT or NPZ file.")
        if kind in (".qps", ".mps"):
            return read_mps(path)
        if kind in (".mat", ".npz"):
            return from_arrays((read_mat if kind == ".mat" else read_npz)(path.read_bytes()))
        raise RpmpcError("Its kind is unknown. Give a file that ends in .qps, .mps, .mat or .npz.")
    except RpmpcError as error:
        raise RpmpcError(f"{path}: {error}") from None
    except OSError as error:
        raise RpmpcError(f"{path}: {error.strerror}. Give a file that can be read.") from None
