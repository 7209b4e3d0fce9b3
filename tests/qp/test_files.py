"""Reading QPs, and the `qp` task."""

import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from rpmpc.errors import RpmpcError
from rpmpc.qp import read

INF = np.inf
MPS = """\
NAME sample
ROWS
 N cost
 G low
 E same
 L span
COLUMNS
 a cost 1 low 2
 a same 1 span 3
 b cost -2 low 1
 b same -1 span 1e-17
RHS
 rhs cost -7 low 1
 rhs same 0.5 span 6
RANGES
 rng span 4
BOUNDS
 UP bnd a 9
 FR bnd b
QUADOBJ
 a a 4
 a b 1
 b b 2
ENDATA
"""
H, F = np.array([[4.0, 1], [1, 2]]), np.array([1.0, -2])
G = np.array([[2.0, 1], [1, -1]])


def saved(tmp_path, kind, **arrays):
    path = tmp_path / f"my problem.{kind}"
    np.savez(path, **arrays) if kind == "npz" else scipy.io.savemat(path, arrays)
    return path


def run_task(*words):
    command = [sys.executable, "-c", "from rpmpc.tasks import main; main()", "qp", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_mps_with_ranges_bounds_and_a_constant(tmp_path, encoding, capfd):
    (path := tmp_path / "a b.QPS").write_text(MPS, encoding=encoding, newline="\r\n")
    qp = read(path)
    assert (qp.H.tolist(), qp.f.tolist(), qp.constant) == (H.tolist(), F.tolist(), 7)
    assert qp.G.tolist() == [[2, 1], [1, -1], [3, 0]]
    assert (qp.lower.tolist(), qp.w.tolist()) == ([1, 0.5, 2], [INF, 0.5, 6])
    assert (qp.x_min.tolist(), qp.x_max.tolist()) == ([0, -INF], [9, INF])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("fixed", [False, True])
def test_mps_whose_names_are_all_numbers(tmp_path, fixed):
    """The sets of limits are named 1, 2 and 1, as rows and columns are too."""
    numbers = {"cost": 0, "low": 1, "same": 2, "span": 3, "a": 1, "b": 2}
    numbers |= {"rhs": 1, "rng": 2, "bnd": 1}
    lines = []
    for line in MPS.splitlines():
        fields = [str(numbers.get(word, word)) for word in line.split()]
        if fixed and line[0] == " ":
            kind = fields.pop(0) if fields[0].isalpha() else ""
            cells = zip(fields, (9, 10, 14, 11, 14), strict=False)
            fields = [f"{kind:2}" + "".join(cell.rjust(width) for cell, width in cells)]
        lines.append(" " * (line[0] == " ") + " ".join(fields))
    (tmp_path / "numbered.qps").write_text("\n".join(lines))
    (tmp_path / "named.qps").write_text(MPS)
    numbered, named = (vars(read(tmp_path / name)) for name in ("numbered.qps", "named.qps"))
    assert all(np.array_equal(numbered[key], named[key]) for key in named)


def test_a_linear_program_to_maximise(tmp_path):
    text = MPS[: MPS.index("QUADOBJ")].replace("ROWS", "OBJSENSE\n MAX\nROWS") + "ENDATA\n"
    (path := tmp_path / "lp.mps").write_text(text)
    qp = read(path)
    assert qp.maximise
    assert not qp.H.any()


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("ENDATA", "", "cut short"),
        ("a a 4", "a a 4,5", "4,5"),
        ("rhs same", "rhs sane", "sane"),
        ("UP bnd a 9", "BV bnd a", "integer"),
        ("QUADOBJ", "QCMATRIX low", "Quadratic rows"),
    ],
)
def test_bad_mps_is_refused(tmp_path, right, wrong, complaint):
    (path := tmp_path / "bad.qps").write_text(MPS.replace(right, wrong))
    with pytest.raises(RpmpcError, match=f"bad.qps: .*{complaint}"):
        read(path)


@pytest.mark.parametrize(
    ("kind", "arrays", "lower", "upper"),
    [
        ("npz", {"H": H, "f": F, "G": G, "w": [3, 4]}, [-INF, -INF], [3, 4]),
        (
            "npz",
            {"P": H, "q": F, "G": G[0], "h": 3, "A": G[1], "b": 4, "lb": None},
            [-INF, 4],
            [3, 4],
        ),
        (
            "mat",
            {"H": H, "f": F, "A": G, "b": [[3], [4]], "Aeq": [], "beq": []},
            [-INF, -INF],
            [3, 4],
        ),
        ("npz", {"H": H, "f": F, "Aeq": G, "beq": [3, 4]}, [3, 4], [3, 4]),
        (
            "mat",
            {
                "P": H,
                "q": F,
                "A": scipy.sparse.csc_matrix(G),
                "l": [-1e20, 1],
                "u": np.uint8([3, 4]),
            },
            [-INF, 1],
            [3, 4],
        ),
    ],
    ids=["plain", "qpsolvers", "quadprog", "equalities", "osqp"],
)
def test_each_convention(tmp_path, kind, arrays, lower, upper):
    qp = read(saved(tmp_path, kind, **arrays, r=2, ub=[5, 6]))
    assert (qp.H.tolist(), qp.f.tolist(), qp.G.tolist()) == (H.tolist(), F.tolist(), G.tolist())
    assert (qp.lower.tolist(), qp.w.tolist()) == (lower, upper)
    assert (qp.constant, qp.x_min.tolist(), qp.x_max.tolist()) == (2, [-INF, -INF], [5, 6])


@pytest.mark.parametrize(
    ("arrays", "complaint"),
    [
        ({"x": 1}, "no cost"),
        ({"H": H, "P": H}, "both H and P"),
        ({"H": H, "f": F, "uB": F}, "uB, which has no meaning"),
        ({"H": H, "f": F, "G": G}, "G and its limits"),
        ({"H": H, "f": F, "G": G, "w": F, "A": G, "b": F}, "Aeq and beq"),
        ({"P": H, "q": F, "G": G, "h": [1, 2, 3]}, r"h has the shape \(3,\). Give 2"),
        ({"P": np.triu(H), "q": F}, "P is not symmetric"),
        ({"H": H, "f": [1, np.nan]}, r"f\[1\] is nan"),
        ({"H": 1e40 * H, "f": F}, "float32"),
        ({"H": 1j * H, "f": F}, "real numbers"),
        ({"H": H, "f": F, "lb": [INF, 0]}, "nothing can meet"),
        ({"H": H, "f": F, "G": scipy.sparse.csc_matrix(G), "w": F}, "G is a pickled"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, arrays, complaint):
    with pytest.raises(RpmpcError, match=f"my problem.npz: .*{complaint}"):
        read(saved(tmp_path, "npz", **arrays))


def test_nothing_is_unpickled(tmp_path):
    class Witness:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(RpmpcError, match="pickled"):
        read(saved(tmp_path, "npz", H=H, f=F, lb=Witness()))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.qps", "a.txt"])
def test_a_file_that_is_missing_or_is_something_else(tmp_path, name):
    with pytest.raises(RpmpcError, match="no such file"):
        read(tmp_path / name)
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(RpmpcError, match=r"(?i)save it again|kind is unknown"):
        read(tmp_path / name)


def test_the_task_prints_one_json_object(tmp_path):
    (path := tmp_path / "a b.qps").write_text(MPS)
    done = run_task(path, "--json", "--solver", "ipm", "--target", "unicorn")
    # On b = a - 1/2 the cost is 4 a^2 - 5 a / 2 + 33 / 4, and the range holds a at 2/3.
    assert json.loads(done.stdout) == {
        "status": "optimal",
        "objective": pytest.approx(16 / 9 - 5 / 3 + 33 / 4),
        "x": pytest.approx([2 / 3, 1 / 6], abs=1e-6),
    }
    assert done.returncode == 0


def test_the_task_reports_an_infeasible_problem_and_fails(tmp_path):
    path = saved(tmp_path, "npz", H=H, f=F, G=[[1, 1]], w=[-1], lb=[0, 0])
    done = run_task(path, "--json", "--target", "host")
    assert json.loads(done.stdout) == {"status": "infeasible", "objective": None, "x": None}
    assert done.returncode == 1
    assert done.stderr.startswith("error: The QP is infeasible")
