"""Matrices and series in MAT, NPZ and NPY files."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from rpmpc.spec import load
from spec.specs import CART, assert_same, cart, changed, refusal, saved

A, B = (np.array(CART["model"][key]) for key in "AB")


@pytest.fixture
def folder(tmp_path):
    scipy.io.savemat(tmp_path / "plant.mat", {"A": A, "B": B}, do_compression=True)
    scipy.io.savemat(tmp_path / "old.mat", {"a": A, "b": B.T}, format="4")
    scipy.io.savemat(tmp_path / "struct.mat", {"sys": {"A": scipy.sparse.csc_array(A), "B": B}})
    np.savez_compressed(tmp_path / "plant.npz", A=np.asfortranarray(A), B=B.ravel(), Bd=B)
    np.savez(tmp_path / "only.npz", A)
    np.save(tmp_path / "B.npy", B.astype(">f4"))
    return tmp_path


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ("plant.mat", "plant.mat"),
        ("old.mat", "old.mat:b"),
        ("struct.mat", "struct.mat:sys.B"),
        ("struct.mat:sys", "struct.mat"),
        ("plant.npz", "plant.npz:Bd"),
        ("only.npz", "B.npy"),
    ],
)
def test_matrices_beside_the_spec(folder, a, b):
    assert_same(load(saved(folder, changed({"model.A": a, "model.B": b}))), cart())


@pytest.mark.parametrize(
    ("series", "expected"),
    [(range(6), [0, 1, 2, 3, 4, 5]), ([[4, 9]], [0, 0, 0, 0, 9, 9]), (3, [3] * 6)],
)
def test_a_series(tmp_path, series, expected):
    scipy.io.savemat(tmp_path / "r.mat", {"position": np.array(series), "other": 0})
    spec = cart({"scenario.reference.position": "r.mat"}, tmp_path)
    assert spec.scenario.references[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("plant.mat:Ad", "no variable 'Ad'. Did you mean 'A'?"),
        ("struct.mat:sys.A.x", "Did you mean 'sys.A'?"),
        ("Plant.npz", "Did you mean 'plant.npz'?"),
        ("plant.xlsx", "Save the sheet as CSV"),
    ],
)
def test_a_wrong_name(folder, source, words):
    assert words in refusal(changed({"model.A": source}), folder)


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        ({"A": A * 1j}, "complex"),
        ({"A": A * [1, np.nan]}, "row 1, column 2 is nan"),
        ({"A": np.ones((2, 2, 2))}, "3 dimensions"),
        ({"A": "text"}, "not an array of numbers"),
        ({"D": A}, "no variable 'A'"),
    ],
)
@pytest.mark.parametrize("name", ["m.mat", "m.npz"])
def test_a_wrong_variable(tmp_path, variables, words, name):
    scipy.io.savemat(tmp_path / "m.mat", variables)
    np.savez(tmp_path / "m.npz", **variables)
    assert words in refusal(changed({"model.A": name}), tmp_path)


@pytest.mark.parametrize(
    ("content", "words"), [(b"MATLAB 7.3 MAT-file" + bytes(500), "-v7"), (b"# Octave", "damaged")]
)
def test_a_mat_file_of_another_kind(tmp_path, content, words):
    (tmp_path / "m.mat").write_bytes(content)
    assert words in refusal(changed({"model.A": "m.mat"}), tmp_path)


def test_a_mat_file_that_crashes_scipy(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", {"A": A})
    content = bytearray((tmp_path / "m.mat").read_bytes())
    content[-A.nbytes - 7] = 0xFF  # in the type of the matrix's entries
    (tmp_path / "m.mat").write_bytes(content)
    assert "damaged" in refusal(changed({"model.A": "m.mat"}), tmp_path)


class Marker:
    """Leaves a file behind if it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["objects.npz", "objects.npy", "fields.npy", "pickle.npz"])
def test_nothing_is_unpickled(tmp_path, name):
    marker = Marker(tmp_path / "unpickled")
    np.savez(tmp_path / "objects.npz", A=np.array([marker]))
    np.save(tmp_path / "objects.npy", np.array([marker]))
    np.save(tmp_path / "fields.npy", np.array([(marker,)], dtype=[("f" * 200, object)]))
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(marker))
    assert name in refusal(changed({"model.A": name}), tmp_path)
    assert not marker.path.exists()
