"""Quotes the words of a command that a user is to paste into a shell."""

import re
import shlex
import subprocess
import sys
from collections.abc import Sequence

# PowerShell makes a list at a comma, and splits a word like -1.5 at its dot.
_BARE = re.compile(r"--?[a-z-]+|\w[\w./:=+-]*")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["“”„$`\\!%]')


def command_lines(words: Sequence[str]) -> dict[str, str]:
    """One line for any shell, under an empty name, or else a line under the name of each."""
    if not any(map(_SPECIAL_IN_DOUBLE_QUOTES.search, words)):
        return {"": " ".join(word if _BARE.fullmatch(word) else f'"{word}"' for word in words)}
    return {
        "On macOS and Linux": shlex.join(words),
        "In PowerShell": " ".join(map(_for_powershell, words)),
        "In Windows' command prompt": " ".join(map(_for_command_prompt, words)),
    }


def argument_here(word: str) -> str:
    """For the usual shell of this machine."""
    return _for_command_prompt(word) if sys.platform == "win32" else shlex.quote(word)


def _for_powershell(word: str) -> str:
    return word if _BARE.fullmatch(word) else "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"


def _for_command_prompt(word: str) -> str:
    if re.fullmatch(r"[\w.:/\\-]+", word):
        return word
    if not re.search(r'["%]|\\$', word):
        return f'"{word}"'
    # Quotes do not stop the prompt from reading %name%, so carets hide every sign from it, the quotes too.
    return re.sub(r'["%^&|<>()]', r"^\g<0>", subprocess.list2cmdline([word]))
