"""Self-contained HTML pages. Each extends templates/base.html."""

from collections.abc import Mapping
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

from rpmpc.report.summary import diagnosis, outcome, rulings
from rpmpc.verdict.sign_off import SignOff

_ENVIRONMENT = Environment(
    loader=PackageLoader("rpmpc.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(
    template: str, signed: Mapping[str, SignOff], strict: bool, values: Mapping[str, object]
) -> str:
    """Fill a file of templates/. Values are escaped; `title`, `notes` and `review` are required."""
    return _ENVIRONMENT.get_template(template).render(
        values,
        outcome=outcome(list(signed.values()), strict),
        rulings=rulings(signed),
        diagnosis=diagnosis(signed),
        version=version("rpmpc"),
    )
