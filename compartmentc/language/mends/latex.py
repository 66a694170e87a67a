"""Rewrites a line of LaTeX as plain text. Products stay side by side, for a later mend."""

import re

from compartmentc.language.calls import BUILT_IN, MATHEMATICAL, standard_function
from compartmentc.language.spelling import GREEK, is_symbol

_SIGN = re.compile(r"\\[A-Za-z]{2}|\\[][(),;\\]|^\s*\$|\$\$|\$.*=.*\$|[_^]\{|&\s*=|=\s*&|\{,\}")
_WRAPPING = re.compile(
    r"\$+|(?<!\\)\\[][()]|\\begin\{(?:array|alignat\*?)\}\{[^{}]*\}|\\(?:begin|end)\{(?:align(?:ed|at)?|array|cases"
    r"|displaymath|eqnarray|equation|gather(?:ed)?|split|subequations)\*?\}|\\(?:tag\*?|label)\{[^{}]*\}"
    r"|\\(?:nonumber|notag|displaystyle)\b|\\left\\\{(?=\s*(?:\\begin|$))|\\right\.|&"
)
_PIECE = re.compile(r"\\[A-Za-z]+|\\.|[0-9]+(?:\.[0-9]+)?|.")
_FONTS = {
    "mathrm",
    "mathit",
    "mathbf",
    "text",
    "textrm",
    "textit",
    "operatorname",
    "rm",
    "boldsymbol",
    "mathcal",
    "mbox",
}
_PLAIN = {
    **dict.fromkeys(["cdot", "times", "ast"], "*"),
    **dict.fromkeys(["to", "rightarrow", "longrightarrow"], " -> "),
    **dict.fromkeys([",", ";", ":", " ", "quad", "qquad"], " "),
    **dict.fromkeys(["!", "left", "right", "big", "Big", "bigl", "bigr", "Bigl", "Bigr", "bigg", "Bigg"], ""),
    **{"le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!=", "neq": "!=", "div": "/", "{": "(", "}": ")"},
    **{"emptyset": "∅", "varnothing": "∅", "prime": "'", "_": "_"},
}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"


class _Unknown(Exception):
    """The line holds something that has no plain form."""


def is_latex(code: str) -> bool:
    """A `$` that does not close is Antimony's mark of a constant species."""
    is_species = re.search(r"[-=]>|species", code) and not code.endswith("$")
    return bool(_SIGN.search(code.replace("$", "") if is_species else code))


def from_latex(code: str) -> list[str] | None:
    """One line for each row, or None if any of it cannot be read."""
    if re.search(r"[-=]>.*;", code) and "$" in code:
        return None
    code = re.sub(r"\$\s*(?:,|and|, and)\s*\$", ", ", code)
    code = re.sub(r"\\log_\{10\}", r"\\mathrm{log10}", code)
    code = re.sub(r"(?<=[0-9])\\,(?=[0-9]{3}(?![0-9]))", "", code).replace("{,}", ",")
    rows = [_WRAPPING.sub(" ", row) for row in re.split(r"\\\\(?:\[[0-9.]+[a-z]{2}\])?", code)]
    try:
        plain = [_tidied(_plain(_PIECE.findall(row)[::-1])) for row in rows]
    except _Unknown:
        return None
    return [row for row in plain if row]


def _tidied(row: str) -> str:
    row = " ".join(row.split())
    row = re.sub(r"(?<=[(^]) |(?<=\(-) |(?<== -) | (?=[),^']|\([0t]\))| (?=[*/])|(?<=[*/]) ", "", row)
    row = re.sub(rf"(?<![\w.^/])({_NUMBER})\*10\^(?:\(([-+]?[0-9]+)\)|([0-9]+))(?![\w.^])", r"\1e\2\3", row)
    return re.sub(r"\s*[,.;]$", "", row)


def _plain(pieces: list[str], is_inner: bool = False) -> str:
    """Reads `pieces` from their end, up to the brace that closes an inner group."""
    text = ""
    while pieces:
        if pieces[-1] == "}":
            if not is_inner:
                raise _Unknown
            pieces.pop()
            return text
        text = _joined(text, pieces)
    if is_inner:
        raise _Unknown
    return text


def _argument(pieces: list[str], is_exponent: bool = False) -> str:
    while pieces and pieces[-1].isspace():
        pieces.pop()
    if not pieces or (pieces[-1] in "^_-+*()" and not is_exponent):
        raise _Unknown
    if pieces[-1] == "{":
        pieces.pop()
        return " ".join(_plain(pieces, is_inner=True).split())
    if pieces[-1].isdigit() and len(pieces[-1]) > 1 and not is_exponent:
        # `\frac12` is a half.
        pieces[-1:] = [pieces[-1][1:], pieces[-1][0]]
    return _joined("", pieces).strip()


def _joined(text: str, pieces: list[str]) -> str:
    """`text`, followed by the next thing in `pieces`."""
    piece = pieces.pop()
    command = piece[1:] if piece.startswith("\\") else None
    if piece == "_":
        subscript = _argument(pieces, is_exponent=True).replace(" ", "")
        if not subscript.isalnum() or subscript == "t" or not text.rstrip()[-1:].isalnum():
            raise _Unknown
        # `βS_h` is `β` times `S_h`, and so is split later. `k_hS` is `k_h` times `S`, which only LaTeX can tell.
        return f"{text.rstrip()}_{subscript} "
    if piece == "^":
        exponent = _argument(pieces, is_exponent=True)
        if exponent == "'":
            return f"{text.rstrip()}'"
        if not any(map(str.isalnum, exponent)):
            raise _Unknown
        return f"{text.rstrip()}^{_bracketed(exponent)} "
    if piece == "{":
        inner = _plain(pieces, is_inner=True)
        # Braces group unseen, so `a{b + c}` is printed as `ab + c`.
        if re.search(r"[-+]", inner):
            raise _Unknown
        return text + inner
    if command is None:
        return text + {"[": "(", "]": ")", "~": " "}.get(piece, piece)
    if command in ("frac", "dfrac", "tfrac"):
        return _fraction(text, _argument(pieces), _argument(pieces), pieces)
    if command == "dot":
        return f"{text} d{_with_subscript(_argument(pieces), pieces)}/dt"
    if command == "sqrt" and pieces[-1:] != ["["]:
        return f"{text} sqrt({_argument(pieces)})"
    if command in _FONTS:
        return text + _argument(pieces)
    if (letter := command.removeprefix("var")) in GREEK:
        return f"{text} {letter} "
    if command in MATHEMATICAL or command.startswith("arc"):
        return f"{text} {standard_function(command) or command}" + " " * (pieces[-1:] not in (["("], ["\\left"]))
    if command not in _PLAIN:
        raise _Unknown
    return text + _PLAIN[command]


def _with_subscript(name: str, pieces: list[str]) -> str:
    name = _joined(name, pieces).strip() if pieces[-1:] == ["_"] else name
    if pieces[-3:] == [")", "t", "("]:
        del pieces[-3:]
    return name


def _bracketed(text: str) -> str:
    return text if re.fullmatch(_NUMBER, text) or (is_symbol(text) and text.isidentifier()) else f"({text})"


def _fraction(text: str, top: str, bottom: str, pieces: list[str]) -> str:
    if bottom.replace(" ", "") == "dt" and top.startswith("d"):
        return f"{text} {top.replace(' ', '')}/dt "
    is_sum = re.search(r"[-+<>]", re.sub(r"\([^()]*\)", "", top))
    fraction = f"{f'({top})' if is_sum else top}/{_bracketed(bottom)}"
    before = text.rstrip()[-1:]
    after = next((each for each in reversed(pieces) if _PLAIN.get(each[1:], each).strip()), "")
    if re.search(rf"(?<![\w.]){_NUMBER}\s*$", text) and re.fullmatch(r"[0-9]+/[0-9]+", fraction):
        # `2\frac{1}{2}` may be two and a half.
        raise _Unknown
    if before in ("/", "^") or after == "^":
        fraction = f"({fraction})"
    is_after_factor = before.isalnum() or before == ")"
    if is_after_factor and re.search(rf"(?:/\s*\S+|\b(?:{'|'.join(BUILT_IN)}))\s*$", text) and not text.endswith("*"):
        raise _Unknown
    following = _PLAIN.get(after[1:], after) if after.startswith("\\") else after
    is_before_factor = following[:1].isalnum() or following[:1] in ("(", "[", "\\", "{")
    return f"{text}{'*' * is_after_factor}{fraction}{'*' * is_before_factor}"
