"""Stand-alone convex QPs: reading them from files, and solving them on the chip."""

from rpmpc.qp.files import read
from rpmpc.qp.program import QP, qptest
from rpmpc.qp.solution import Solution, solve

__all__ = ["QP", "Solution", "qptest", "read", "solve"]
