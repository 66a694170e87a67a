"""Separates code from the comments of MATLAB, LaTeX, C, Antimony and Berkeley Madonna."""

import re
from dataclasses import dataclass

from compartmentc.ir.clock import unit_named
from compartmentc.language.mends.latex import is_latex

_BLOCKS = {"/*": "*/", "%{": "%}", "{": "}"}
_MARK = re.compile(r"/\*|^\s*%\{\s*$|//|(?<![\\%])%+|;|(?<!\S)\{")
_STATEMENT = re.compile(r"\s*(?:[^\W\d][\w.]*\s*(?:[(\[][^=]*[)\]])?\s*'?\s*(?:/\s*dt\s*)?(?::?=|<-)|.*[-=]>)")
_WORD = re.compile(r"[^\W\d]\w*")


def starts_statement(code: str) -> bool:
    return bool(_STATEMENT.match(code))


@dataclass
class CommentReader:
    """Reads lines in order, since a comment may run over several. `names` are those that the spec defines."""

    names: set[str]
    is_madonna: bool
    is_matlab: bool
    closer: str = ""

    def split(self, line: str, closers: set[str]) -> tuple[str, list[str]]:
        """The code, and the text of each comment. `closers` are the ends of comments that later lines hold."""
        code, comments = "", []
        while True:
            if self.closer:
                comment, closed, line = line.partition(self.closer)
                comments.append(comment.strip().removeprefix("* ") if self.closer == "*/" else comment)
                if not closed:
                    return code, comments
                self.closer, line = "", f" {line.lstrip()}"
            mark = next((m for m in _MARK.finditer(line) if self._opens(code + line[: m.start()], m, closers)), None)
            if not mark:
                return code + line, comments
            code, line = code + line[: mark.start()].removesuffix(" "), line[mark.end() :]
            if mark[0].strip() not in _BLOCKS:
                return code, [*comments, line]
            self.closer = _BLOCKS[mark[0].strip()]

    def _opens(self, before: str, match: re.Match[str], closers: set[str]) -> bool:
        mark, after = match[0].strip(), match.string[match.end() :]
        is_first = not before.strip() or before.rstrip().endswith(";")
        if mark in _BLOCKS and _BLOCKS[mark] not in after and _BLOCKS[mark] not in closers:
            return False
        if mark == "{":
            inside = after.partition("}")[0]
            if self.is_madonna:
                return not re.search(r"[-+*/^=(]\s*$", before)
            is_apart = is_first or (not re.search(r"[-+*/^=(,]\s*$", before) and "}" in after)
            return is_apart and not is_latex(match.string) and self._is_prose(inside) and not starts_statement(inside)
        if mark in _BLOCKS:
            return True
        if mark == ";":
            return self._is_semicolon_comment(before, after)
        if is_first:
            return True
        if not before[-1].isspace() and (before[-1].isdigit() or not self._is_prose(after)):
            return False
        number = re.search(r"(?<![\w.])[0-9][0-9.]*(?=\s*$)", before)
        if mark == "%" and number and not self.is_matlab and not is_latex(before):
            # `5 % a year` is a percentage.
            is_share = re.fullmatch(r"[1-9][0-9]?(\.[0-9]*)?|100", number[0]) or not after.strip()
            if is_share or re.match(r"\s*(per|of|(an?|each) (year|month|week|day|hour)|/)(?!\w)", after):
                return False
        return not after.strip() or self._is_prose(after) or (mark == "%" and self.is_matlab)

    def _is_semicolon_comment(self, before: str, after: str) -> bool:
        if not before.strip() or (self.is_madonna and after.strip()):
            return True
        if re.search(r"[-=]>|→", before) and not re.search(r"(?:>|→).*[:;]", before):
            return False
        if re.match(r"\s*(?:at|when)\b", before) or before.count("[") > before.count("]") or before.endswith("\\"):
            return False
        return bool(re.fullmatch(r"[^-+*/^=<>;%&\\]*", after)) and self._is_prose(after) and not starts_statement(after)

    def _is_prose(self, text: str) -> bool:
        """As against the right side of a remainder or of a whole-number division, or a formula in braces."""
        words = _WORD.findall(text)
        if re.search(r"[^\W\d]\w+[,:.]?\s+[^\W\d]", text) and not {"if", "and", "or"} & set(words[1:2]):
            return True
        unknown = [word for word in words if word not in self.names and word != "t"]
        return any(unit_named(word) or len(word) > 2 for word in unknown) and not re.search(r"[<>*]|==", text)
