"""Self-contained HTML pages. Each extends templates/base.html."""

from collections.abc import Mapping
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined

_ENVIRONMENT = Environment(
    loader=PackageLoader("rpmpc.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, values: Mapping[str, object]) -> str:
    """Fill a file of templates/. Values are escaped; `title` and `passed` are required."""
    return _ENVIRONMENT.get_template(template).render(values, version=version("rpmpc"))
