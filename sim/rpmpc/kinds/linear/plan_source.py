"""A design's plan as C."""

from pathlib import Path

from rpmpc.common.c_templates import render_c
from rpmpc.kinds.base import Code
from rpmpc.kinds.linear import layout
from rpmpc.kinds.linear.design import Design
from rpmpc.kinds.linear.design.prediction import predict

_TEMPLATE = Path(__file__).with_name("templates") / "plan.c.jinja"


def write_plan(design: Design, prefix: str) -> Code:
    """The tables, and the functions that call control/prediction.c with them."""
    prediction, inputs = predict(design), len(design.problem.inputs)
    sizes = layout.memory_sizes(design, ("asm",))  # only the short arrays' lengths are used
    on_stack = layout.on_stack(sizes)
    values = prediction.parameters + prediction.variables + 2 * (prediction.states + inputs)
    sides = max(len(prediction.rows), 1)
    context = {
        "design": design,
        "problem": design.problem,
        "prediction": prediction,
        "weights": layout.as_pairs(prediction.weights),
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "pairs": layout.PAIRS,
        "sizes": [name for name in sizes if name not in on_stack],
        "on_stack": on_stack,
    }
    return Code(
        library=("control/prediction",),
        memory={
            "values": ("float", 2 * values),
            "input": ("float", inputs),
            "next": ("int16_t", 1),
            "sides": ("int8_t", sides),
        },
        memory_bytes=8 * values + 4 * inputs + 2 + sides,
        table_bytes=10 * len(prediction.weights) + 12 * len(prediction.stages) + 8 * sides,
        busy_table_bytes=0,
        body=render_c(_TEMPLATE, context),
    )
