"""Gathers tokens into statements, and marks the words that count only at the start of one."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from lark import Token

from compartmentc.language.tokens import end_of, start_of, token

STATEMENT_WORDS = {
    **{word: word.upper() for word in ("model", "time", "group", "let", "conserve", "simulate", "at", "when")},
    **{word: word.upper() for word in ("infected", "observe", "estimate")},
    **{word + ending: word.upper() for word in ("compartment", "parameter", "variable") for ending in ("", "s")},
}
OPENERS = {"OPEN": "CLOSE", "OPEN_LIST": "CLOSE_LIST"}
OPERAND_ENDS = {"NAME", "NUMBER", "DATE", "STRING", "CLOSE", "CLOSE_LIST"}
_LINE_ENDS = OPERAND_ENDS | {"PER_CAPITA", "STRAY", "LOCAL_DATE"}


def split_statements(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    """A statement goes on inside brackets and after a comma or operator, unless the next line clearly starts one."""
    statement: list[Token] = []
    depth = 0
    for line in _lines(tokens):
        if statement and not _continues(statement, depth, line):
            yield _marked(statement)
            statement, depth = [], 0
        statement += line
        depth += sum((each.type in OPENERS) - (each.type in OPENERS.values()) for each in line)
    if statement:
        yield _marked(statement)


def _lines(tokens: Iterable[Token]) -> Iterator[list[Token]]:
    line: list[Token] = []
    for each in tokens:
        if each.type != "NEWLINE":
            line.append(each)
        elif line:
            yield line
            line = []


def _continues(statement: list[Token], depth: int, line: list[Token]) -> bool:
    if depth <= 0 and statement[-1].type in _LINE_ENDS:
        return False
    if (_statement_word(line) and line[1:] and line[1].type in ("NAME", "STRING", "NUMBER", "DATE")) or _by_time(line):
        return False
    awaits_action = _statement_word(statement) in ("AT", "WHEN") and statement[-1].type in ("COLON", "SEMICOLON")
    awaits_arrow = statement[-1].type in ("COMMA", "PLUS", "COLON") and not _statement_word(statement)
    if awaits_action or not any(each.type == "ARROW" for each in line):
        return True
    return awaits_arrow and not any(each.type in ("ARROW", "EQUALS") for each in statement)


def _statement_word(tokens: list[Token]) -> str | None:
    """In `time -> X : 1`, `time` is a compartment."""
    is_a_name = len(tokens) > 1 and tokens[1].type in ("ARROW", "COLON", "COMMA", "PLUS", "OPEN_LIST", "EQUALS")
    return STATEMENT_WORDS.get(tokens[0].lower()) if tokens[0].type == "NAME" and not is_a_name else None


def _by_time(tokens: list[Token]) -> int | None:
    """Where `/dt =` stands, if the tokens start an equation."""
    if tokens[0].type != "NAME" or not tokens[0].startswith("d"):
        return None
    k = 2 if tokens[0] == "d" else 1
    if tokens[k : k + 1] == ["["]:
        k = next((j + 1 for j, each in enumerate(tokens) if each.type == "CLOSE_LIST"), k)
    return k if tokens[k : k + 3] == ["/", "dt", "="] else None


def _marked(tokens: list[Token]) -> list[Token]:
    first = tokens[0]
    if k := _by_time(tokens):
        start = start_of(first)
        name = [token("NAME", first[1:], start + 1, end_of(first))] if first != "d" else []
        by_time = token("BY_TIME", "/dt", start_of(tokens[k]), end_of(tokens[k + 1]))
        return [token("DERIVATIVE", "d", start, start + 1), *name, *tokens[1:k], by_time, *tokens[k + 2 :]]
    if word := _statement_word(tokens):
        first.type = word
    if word == "AT":
        for before, each in pairwise(tokens):
            if each.type == "NAME" and each.lower() == "every" and before.type in OPERAND_ENDS:
                each.type = "EVERY"
    return tokens
