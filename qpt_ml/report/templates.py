"""Filling in a page: one file with no script and no outside link."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from .. import __version__
from ..io.files import write_text


def write_page(folder: Path, template: str, drawings: Mapping[str, str], **values: Any) -> None:
    """Write each drawing as ``NAME.svg``, and ``report.html`` with them embedded as ``images``.

    Text from the user's files reaches the page only through Jinja's escaping.
    """
    images = {}
    for name, drawing in drawings.items():
        write_text(folder / f"{name}.svg", drawing)
        images[name] = f"data:image/svg+xml;base64,{base64.b64encode(drawing.encode()).decode()}"
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template(template).render(images=images, version=__version__, **values)
    write_text(folder / "report.html", page)
