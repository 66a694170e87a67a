"""Blocks of a page, for reports and notebooks. Text is escaped, and a picture is an image that can run nothing."""

import base64
import io
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str


class Verbatim(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Table(NamedTuple):
    """The first row is the header, unless it is a table of `words`, which are set to the left."""

    rows: Sequence[Sequence[str]]
    words: bool = False


class Formulas(NamedTuple):
    """Pairs of MathML, the one kind of block that is not escaped."""

    sides: Sequence[tuple[str, str]]


class Picture(NamedTuple):
    address: str
    description: str


Block = Heading | Paragraph | Verbatim | Bullets | Table | Formulas | Picture


def picture_of(figure: Any, description: str) -> Picture:
    from matplotlib import rc_context

    # A fixed salt and no date give the same bytes each time.
    with io.BytesIO() as file, rc_context({"svg.hashsalt": "compartmentc", "svg.fonttype": "path"}):
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None}, dpi=150)
        return Picture(f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}", description)


@cache
def _templates() -> Any:
    import jinja2

    loader = jinja2.PackageLoader("compartmentc.formats")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment


def fragment(blocks: Iterable[Block]) -> str:
    return str(_templates().get_template("blocks.html").render(blocks=blocks))


def page(title: str, blocks: Iterable[Block]) -> str:
    return str(_templates().get_template("page.html").render(title=title, blocks=blocks))
