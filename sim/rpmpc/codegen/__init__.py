"""C sources for a controller: for the test firmware, or as a library to export."""

from rpmpc.codegen.render import context, render
from rpmpc.common.constants import SOLVERS, Settings
from rpmpc.problem import Problem

__all__ = ["firmware_sources"]


def firmware_sources(problem: Problem) -> dict[str, str]:
    """plant.h and plant.c, with memory for any solver, to compile beside firmware/lib."""
    values = context(problem, "plant", Settings(), SOLVERS)
    return {"plant.h": render("controller.h", values), "plant.c": render("controller.c", values)}
