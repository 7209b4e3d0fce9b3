"""A step's plan as a suite asks for it, and what it can require of one."""

from rpmpc.common.text import visible
from rpmpc.errors import RpmpcError
from rpmpc.loop.plan import Plan
from rpmpc.spec.signals import position
from rpmpc.suites.rig import Station
from rpmpc.suites.run_assertions import each, step_of
from rpmpc.verdict.replay import only, replay_on


def plan_of(station: Station, flights: object, step: int) -> Plan:
    """From the firmware under test."""
    flight, *others = each(flights)
    if others:
        raise RpmpcError("A plan is of one flight. Give one of the list, such as ${runs}[0].")
    if flight.problem.fingerprint != station.spec.problem.fingerprint:
        raise RpmpcError("The flight is of another firmware. Get its plan before `Use Firmware`.")
    k = step_of(flight, step)
    return only(replay_on(station.connection.device, flight, [k]), k)


def describe(plan: Plan) -> str:
    """A line for each signal, and one for the active limits."""
    lines = [
        f"{name}: {', '.join(f'{x:.6g}' for x in row)}" for name, row in plan.columns().items()
    ]
    return "\n".join(map(visible, [*lines, f"Active: {_active(plan)}"]))


def _active(plan: Plan) -> str:
    return ", ".join(f"{x.name} ({x.side}) at {x.sample}" for x in plan.active) or "none"


def active(plan: Plan, name: str, sample: int | None) -> None:
    wanted = plan.bounded[position(name, plan.bounded, "limit")]
    if not any(x.name == wanted and sample in (None, x.sample) for x in plan.active):
        when = "in the plan" if sample is None else f"at sample {sample}"
        raise AssertionError(visible(f"{name} is not active {when}. Active: {_active(plan)}."))
