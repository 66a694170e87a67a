"""Looks through the XML before libSBML does, for what would crash it and what it would misread in silence."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from compartmentc.diagnostics import Fault, Source, Span, shortened

# libSBML recurses in C++, once for each level and for each term of a sum.
MOST_DEPTH, MOST_TERMS = 1000, 10_000
PACKAGES_WITHOUT_MATHS = ("layout", "render", "groups")
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)(/version\d(/core)?)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+")
_MATHML = "http://www.w3.org/1998/Math/MathML"
_TAG = re.compile(r"</?[\w:]*")
_WHOLE, _DECIMAL = r"\s*[-+]?[0-9]+\s*", r"\s*[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?\s*"
# libSBML reads a number as far as it can, so that 0,2 would be 0.
_NUMBERS = {
    "real": _DECIMAL,
    "integer": _WHOLE,
    "rational": f"{_WHOLE}<sep/>{_WHOLE}",
    "e-notation": f"{_DECIMAL}<sep/>{_WHOLE}",
}
# libSBML goes by the place of these among their siblings, whatever they are called.
_CHILDREN = {
    "piecewise": r"(piece )*(otherwise )?",
    "piece": r"(\S+ ){2}",
    **dict.fromkeys(("otherwise", "degree", "logbase"), r"\S+ "),
    "apply": r"(root (degree )?|log (logbase )?)(?!degree |logbase )\S+ |(?!root |log )((?!degree |logbase )\S+ )+",
}


def tag_at(source: Source, line: int, column: int) -> Span:
    """The start of the last tag that opens on the line, up to the column."""
    text, starts = source.text, source.line_starts
    line_start = starts[min(max(line, 1), len(starts)) - 1]
    place = min(line_start + column, len(text))
    tag = _TAG.match(text, max(text.rfind("<", line_start, place + 1), line_start))
    return Span(source, *tag.span()) if tag else Span(source, place, place)


def refusal(what: str, span: Span, hint: str = "") -> Fault:
    return Fault("E702", f"{what} cannot be imported", span, hint)


@dataclass
class _Element:
    name: str
    attributes: dict[str, str]
    place: tuple[int, int]
    # Notes and annotations hold what they like.
    is_free: bool = False
    is_math: bool = False
    children: list[str] = field(default_factory=list)
    text: str = ""
    # The most levels that libSBML will make of any child.
    levels: int = 0


class FirstPass:
    """Expat loads nothing by itself, and the pass stops at a DOCTYPE, so libSBML never meets an entity."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._parser = parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartDoctypeDeclHandler, parser.CharacterDataHandler = self._doctype, self._text
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        self._path = [_Element("", {}, (1, 0))]

    def run(self) -> None:
        try:
            self._parser.Parse(self._source.text, True)
        except expat.ExpatError as error:
            message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            hint = "is the file cut short?" if re.search("no element|unclosed", message) else ""
            raise Fault("E701", message, tag_at(self._source, error.lineno, error.offset), hint) from None

    @property
    def _here(self) -> Span:
        return tag_at(self._source, self._parser.CurrentLineNumber, self._parser.CurrentColumnNumber)

    def _doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            raise Fault("E701", "this is a web page, not SBML", self._here, "download the model's own .xml file")
        raise Fault("E701", "SBML has no DOCTYPE, and entities are never loaded", self._here, "remove the DOCTYPE")

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        (namespace, _, name), parent = tag.rpartition(" "), self._path[-1]
        if not parent.name:
            self._check_root(namespace, name)
        if len(self._path) > MOST_DEPTH:
            raise Fault("E002", f"the XML here is nested deeper than the limit of {MOST_DEPTH:,}", self._here)
        # A package that is only declared, and not required, has no effect.
        used = [tag, *(key for key, value in attributes.items() if parent.name or value not in ("false", "0"))]
        for package in () if parent.is_free else filter(None, map(_PACKAGE.match, used)):
            if package[1] not in PACKAGES_WITHOUT_MATHS:
                hint = "flatten the model first, as libSBML can" if package[1] == "comp" else ""
                raise refusal(f"the package `{package[1]}`", self._here, hint)
        parent.children.append(name)
        self._text(f"<{name}/>")
        place = self._parser.CurrentLineNumber, self._parser.CurrentColumnNumber
        is_free = parent.is_free or name in ("notes", "annotation", "annotation-xml")
        self._path.append(_Element(name, attributes, place, is_free, namespace == _MATHML and not is_free))

    def _text(self, text: str) -> None:
        if self._path[-1].name == "cn":
            self._path[-1].text += text

    def _close(self, _: str) -> None:
        element, parent = self._path.pop(), self._path[-1]
        levels = element.levels + len(element.children) * (element.name == "apply")
        parent.levels = max(parent.levels, levels)
        if levels > MOST_TERMS:
            message = f"this formula has more terms than the limit of {MOST_TERMS:,}"
            raise Fault("E002", message, tag_at(self._source, *element.place))
        if element.is_math and (problem := _malformed(element)):
            raise Fault("E701", f"this is not valid SBML: {problem}", tag_at(self._source, *element.place))

    def _check_root(self, namespace: str, name: str) -> None:
        if name != "sbml":
            raise Fault("E701", f"this is not SBML: its outermost element is `{shortened(name, 40)}`", self._here)
        if not (core := _CORE.fullmatch(namespace)):
            raise Fault("E701", "this is not valid SBML: `sbml` lacks the namespace of a level", self._here)
        if core[1] not in "23":
            raise refusal(f"SBML Level {core[1]}", self._here, "convert it to Level 2 or 3")


def _malformed(element: _Element) -> str:
    if element.name == "cn":
        kind = element.attributes.get("type", "real")
        if element.attributes.get("base", "10") != "10" or not re.fullmatch(_NUMBERS.get(kind, _DECIMAL), element.text):
            return f"`{shortened(element.text, 40)}` is not a decimal number of the type `{shortened(kind, 20)}`"
    children = "".join(f"{child} " for child in element.children)
    if element.name in _CHILDREN and not re.fullmatch(_CHILDREN[element.name], children):
        return f"`{element.name}` cannot hold `{shortened(children, 60) or 'nothing'}`"
    return ""
