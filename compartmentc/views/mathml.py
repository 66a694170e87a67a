"""Typesets equations as MathML, which browsers show with no script."""

import html
import re
from xml.etree.ElementTree import tostring

from latex2mathml.converter import convert_to_element

from compartmentc.formats.html import Block, Formulas, Paragraph
from compartmentc.ir.system import System
from compartmentc.views import latex
from compartmentc.views.equations import latex_rows

_WORDS = re.compile(r"\\(?:text|mathrm)\{((?:\\text[a-z]+\{\}|\\.|[^\\{}])*)\}")


def _typeset(code: str) -> str:
    """The converter escapes nothing, so words go round it, and come back as the text of an element."""
    words: list[str] = []

    def put_aside(match: re.Match[str]) -> str:
        words.append(latex.unescaped(match[1]).replace(" ", "\u00a0"))
        return rf"\text{{{len(words) - 1}}}"

    root = convert_to_element(_WORDS.sub(put_aside, code))
    root.set("displaystyle", "true")
    for element in root.iter():
        text = element.text or ""
        element.text = words[int(text)] if element.tag == "mtext" and text.isdigit() else html.unescape(text)
        if "columnalign" in element.attrib:
            element.set("style", "text-align: left; text-align: -webkit-left")
    return tostring(root, encoding="unicode", short_empty_elements=False)


def formulas_of(system: System) -> list[Block]:
    sides, remarks = latex_rows(system)
    formulas = Formulas([(_typeset(left) if left else "", _typeset(right)) for left, right in sides])
    return [formulas, *map(Paragraph, remarks)]
