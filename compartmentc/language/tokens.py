"""Splits text into tokens, and reads typographic signs as the plain ones that they stand for."""

import re
import unicodedata
from collections.abc import Iterator

from lark import Token

from compartmentc.ir.text import RESERVED_WORDS

# One character for one, so that every offset still points into the user's own text.
_PLAIN = str.maketrans(
    {chr(0xFF01 + k): chr(0x21 + k) for k in range(94)}
    | dict.fromkeys("−–‐‑﹣", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("⟶➔➝", "→")
    | dict.fromkeys("\u200b\u2060\u2061\u2062\ufeff\u200e\u200f\x1a", " ")
    | {"ˆ": "^", "⩽": "≤", "⩾": "≥", "∼": "~", "˜": "~"}
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SPELLINGS = {"≤": "<=", "≥": ">=", "≠": "!="}
_SIGNS = {
    **dict.fromkeys(["->", "→"], "ARROW"),
    **dict.fromkeys(["**", "^"], "POWER"),
    **dict.fromkeys(["<=", ">=", "==", "!=", "<", ">", *_SPELLINGS], "COMPARE"),
    "..": "DOTS",
    "=": "EQUALS",
    ":": "COLON",
    ";": "SEMICOLON",
    ",": "COMMA",
    "+": "PLUS",
    "-": "MINUS",
    "*": "STAR",
    "/": "SLASH",
    "@": "MATMUL",
    "~": "TILDE",
    "(": "OPEN",
    ")": "CLOSE",
    "[": "OPEN_LIST",
    "]": "CLOSE_LIST",
}
_NOT_IN_NAMES = r"\s\x00-/:-@\[-^`{-\x7f→≤≥≠⁰¹²³⁴-⁹⁻⁺“”„‘’′″´"
_TOKEN = re.compile(
    "[^\\S\n]*(?:#.*)?(?:"
    + "|".join(
        [
            r"(?P<NEWLINE>\n|\Z)",
            rf"(?P<PER_CAPITA>per[^\S\n]+[Cc]apita(?![^{_NOT_IN_NAMES}]))",
            rf"(?P<NAME>[^0-9{_NOT_IN_NAMES}][^{_NOT_IN_NAMES}]*)",
            r"(?P<DATE>[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}(?![0-9]|\.[0-9]))",
            r"(?P<LOCAL_DATE>[0-3]?[0-9](?P<mark>[-/.])[0-3]?[0-9](?P=mark)(?:19|20)[0-9]{2}(?![0-9.])"
            r"|(?:19|20)[0-9]{2}(?P<second_mark>[/.])[01]?[0-9](?P=second_mark)[0-3]?[0-9](?![0-9.]))",
            r"(?P<NUMBER>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)",
            # A straight quote that touches a name is a prime, except in `model'title'` and `observe'column'`.
            rf"(?P<PRIME>[’′″´]|(?:(?<=[^{_NOT_IN_NAMES}])|(?<=[])']))(?<!\b(?i:model))(?<!\b(?i:observe))'"
            r"|'(?=[^'\n]*(?:\n|\Z)))",
            r"""(?P<STRING>"[^"\n]*"|[“”„][^“”\n]*[“”]|["“][^"“”\n]*["”]|'[^'\n]*'|‘[^’\n]*’)""",
            r"(?P<SUPERSCRIPT>[⁻⁺]?[⁰¹²³⁴-⁹]+)",
            "(?P<SIGN>" + "|".join(map(re.escape, sorted(_SIGNS, key=len, reverse=True))) + ")",
            "(?P<STRAY>.)",
        ]
    )
    + ")"
)


def token(kind: str, value: str, start: int, end: int) -> Token:
    return Token(kind, value, start, None, None, None, None, end)


def start_of(token: Token) -> int:
    return token.start_pos or 0


def end_of(token: Token) -> int:
    return token.end_pos or 0


def standard_name(name: str) -> str:
    """`R₀` is `R0`, and the micro sign is the Greek mu. Python folds its own names in the same way."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def tokenize(text: str) -> Iterator[Token]:
    """Never fails: a character that has no meaning becomes a STRAY token, which the parser then reports."""
    for match in _TOKEN.finditer(text.translate(_PLAIN)):
        kind = str(match.lastgroup)
        value, (start, end) = match[kind], match.span(kind)
        if kind == "NAME":
            yield _name(value, start, end)
        elif kind == "SIGN":
            yield token(_SIGNS[value], _SPELLINGS.get(value, value), start, end)
        elif kind == "STRING":
            yield token(kind, unicodedata.normalize("NFC", text[start + 1 : end - 1]), start, end)
        elif kind == "SUPERSCRIPT":
            exponent = value.translate(_SUPERSCRIPTS)
            yield token("POWER", "^", start, end)
            if exponent.startswith("-"):
                yield token("MINUS", "-", start, end)
            yield token("NUMBER", exponent.lstrip("+-"), start, end)
        else:
            yield token(kind, value, start, end)


def _name(written: str, start: int, end: int) -> Token:
    name = standard_name(written)
    if name in RESERVED_WORDS and name != "t":
        return token(name.upper(), name, start, end)
    if name.isidentifier():
        return token("NAME", name, start, end)
    k = next((k for k, c in enumerate(written) if not standard_name("_" * (k > 0) + c).isidentifier()), 0)
    return token("STRAY", written[k], start + k, start + k + 1)
