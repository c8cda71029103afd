"""Make self-contained HTML pages from the templates in this folder."""

import jinja2

from dxl_testbed.views.labels import Names


def page_environment(names: Names) -> jinja2.Environment:
    """Return an environment that escapes text, and whose filter `named` applies `--label`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dxl_testbed.views", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters["named"] = names
    return environment
