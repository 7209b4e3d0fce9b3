"""Two steps with no plant between them: the first leaves a stale warm start for the second."""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, FiniteFloat, ValidationError

from rpmpc.errors import RpmpcError
from rpmpc.loop.run import Run
from rpmpc.problem import Array, Problem
from rpmpc.spec import Plant, Scenario


class Probe(BaseModel):
    """Absolute values. Each but `input` has a row for each step; a preview sees the second's."""

    format: Literal[1] = 1
    input: list[FiniteFloat]  # before the first step
    states: tuple[list[FiniteFloat], list[FiniteFloat]]
    references: tuple[list[FiniteFloat], list[FiniteFloat]]
    disturbances: tuple[list[FiniteFloat], list[FiniteFloat]]

    def vector(self) -> Array:
        """All the values, in the order of `from_vector`."""
        return np.concatenate([self.input, *self.states, *self.references, *self.disturbances])

    def scenario(self, problem: Problem) -> Scenario:
        """A flight on a plant that forgets its state, and is put at the second by a gust."""
        states, nx = np.array(self.states), len(problem.states)
        plant = Plant(
            A=np.zeros_like(problem.A),
            B=np.zeros_like(problem.B),
            C=problem.C,
            D=problem.D,
            E=np.zeros_like(problem.E),
            F=problem.F,
            G=np.eye(nx),
            H=np.zeros((len(problem.C), nx)),
            gusts=problem.states,
            lines=problem.lines,
        )
        return Scenario(
            steps=2,
            initial_state=states[0],
            initial_input=np.array(self.input),
            references=np.array(self.references),
            disturbances=np.array(self.disturbances),
            gusts=states[[1, 1]] - problem.x_op,
            noise=np.zeros(len(problem.measurements)),
            seed=0,
            plant=plant,
        )


def from_vector(problem: Problem, vector: Array) -> Probe:
    """The inverse of `Probe.vector`."""
    ends = np.cumsum([len(problem.inputs), 2 * len(problem.states), 2 * len(problem.referenced)])
    before, *pairs = np.split(vector, ends)
    halves = (np.split(pair, 2) for pair in pairs)
    states, references, disturbances = ((a.tolist(), b.tolist()) for a, b in halves)
    return Probe(
        input=before.tolist(), states=states, references=references, disturbances=disturbances
    )


def at_step(run: Run, k: int) -> Probe | None:
    """The step of a flight with the one before it; None if the plant has run away by then."""
    pair = [max(k - 1, 0), k]
    parts = run.states[pair], run.scenario.references[pair], run.scenario.disturbances[pair]
    vector = np.concatenate([run.previous_inputs[pair[0]], *(part.ravel() for part in parts)])
    return from_vector(run.problem, vector) if np.isfinite(vector).all() else None


def read_probe(path: Path, problem: Problem) -> Probe:
    """A file that a campaign wrote for this problem."""
    mend = "Give a worst_step.json or failed_step.json that a campaign wrote for this spec."
    try:
        probe = Probe.model_validate_json(path.read_bytes())
    except ValidationError as error:
        raise RpmpcError(f"{path} is not a probe ({error.errors()[0]['msg']}). {mend}") from None
    given = [probe.input, *probe.states, *probe.references, *probe.disturbances]
    pairs = (problem.states, problem.referenced, problem.disturbances)
    if list(map(len, given)) != [len(problem.inputs), *(len(x) for x in pairs for _ in range(2))]:
        raise RpmpcError(f"{path} does not have the signals of {problem.name!r}. {mend}")
    return probe
