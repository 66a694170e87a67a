"""How papers spell their symbols, and the ways to read a name as several that are run together."""

import re
import unicodedata
from collections.abc import Container, Iterator
from itertools import islice

# Unicode spells lambda without its b, and has a second sigma for the end of a word.
GREEK = {
    word if letter.islower() else word.title(): letter
    for small in "αβγδεζηθικλμνξπρστυφχψω"
    for word in [unicodedata.name(small).split()[-1].lower().replace("lamda", "lambda")]
    for letter in (small, small.upper())
}
_WORDS = {letter: word for word, letter in GREEK.items()}
_SYMBOL = re.compile(rf"({'|'.join(GREEK)}|[^\W\d_])([0-9]*|_\w+)")
_LONGEST = 24


def is_symbol(name: str) -> bool:
    """One letter, perhaps Greek and written out, and perhaps with a subscript: `k`, `beta`, `R0` or `μ_h`."""
    return bool(_SYMBOL.fullmatch(name))


def other_spelling(name: str) -> str:
    """`beta_1` for `β_1`, and the reverse. Any other name is returned as it is."""
    match = _SYMBOL.fullmatch(name)
    return (GREEK.get(match[1]) or _WORDS.get(match[1], match[1])) + match[2] if match else name


def known_as(name: str, known: Container[str]) -> str | None:
    return next((each for each in (name, other_spelling(name)) if each in known), None)


def products(name: str, known: Container[str], most: int = 4) -> list[tuple[str, ...]]:
    """The ways to spell `name` with known names. A Greek letter that is written out is never taken apart."""
    whole = {
        k for match in re.finditer("|".join(w for w in GREEK if len(w) > 2), name) for k in range(*match.span())[1:]
    }
    dead_ends: set[int] = set()

    def spellings(start: int) -> Iterator[tuple[str, ...]]:
        if start == len(name):
            yield ()
        elif start not in dead_ends:
            is_dead = True
            for end in range(len(name), start, -1):
                if end not in whole and (first := known_as(name[start:end], known)):
                    for rest in spellings(end):
                        is_dead = False
                        yield (first, *rest)
            dead_ends.update([start] if is_dead else [])

    return [] if len(name) > _LONGEST or name in GREEK else list(islice(spellings(0), most))
