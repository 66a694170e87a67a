"""Reads text in the encodings that people save it in, and writes files whole or not at all."""

import codecs
import os
import re
import secrets
import shutil
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from compartmentc.diagnostics import CompartmentcError, Diagnostic, Fault, did_you_mean

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# https://learn.microsoft.com/windows/win32/fileio/naming-a-file
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(?:com|lpt)[1-9¹²³]) *\.", re.IGNORECASE)
_NOT_IN_WINDOWS_NAMES = re.compile(r'[<>:"|?*]')
# Virus scanners and OneDrive hold a file open for a moment, and Windows cannot replace an open file.
_SECONDS_BETWEEN_TRIES = (0.05, 0.15, 0.3, 0.5)
_IF_LOCKED = "if it is open in another program, such as Excel, close it there"


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = min(os.fstat(file.fileno()).st_size, most_bytes)
            raw = file.read(size + 1)
            if len(raw) > size:  # a pipe has no size
                raw += file.read(most_bytes - size)
    except (OSError, ValueError) as error:
        hint = ""
        if isinstance(error, FileNotFoundError):
            with suppress(OSError):
                hint = did_you_mean(path.name, sorted(other.name for other in path.parent.iterdir()))
        elif _may_be_locked(error, path):
            hint = _IF_LOCKED
        raise Fault("E001", f"cannot read {path}: {_reason(error)}", hint=hint) from None
    if len(raw) > most_bytes:
        raise too_large(str(path), most_bytes)
    return raw


def too_large(name: str, most_bytes: int) -> Fault:
    return Fault("E002", f"{name} is larger than the limit of {most_bytes // 10**6} MB")


def decode(raw: bytes, name: str) -> str:
    """UTF-8, UTF-16 or Windows-1252 text, with every line end made a line feed."""
    encodings = [encoding for mark, encoding in _BYTE_ORDER_MARKS if raw.startswith(mark)][:1]
    if not encodings and raw.count(0) * 4 > len(raw):
        encodings = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        with suppress(UnicodeDecodeError):
            text = raw.decode(encoding)
            if "\0" not in text:
                return with_line_feeds(text)
    raise Fault("E001", f"{name} is not plain text in UTF-8, UTF-16 or Windows-1252", hint="save it as UTF-8 text")


def with_line_feeds(text: str) -> str:
    for end in ("\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(end, "\n")
    return text.removeprefix("\ufeff")


@contextmanager
def atomic_writer(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that replaces `path` only once it is complete."""
    if sys.platform == "win32":
        _check_windows_name(path)
    try:
        if Path(path).exists() and not Path(path).is_file():
            # A pipe or a device cannot be replaced, and a folder must not be.
            with Path(path).open("wb") as stream:
                yield stream
            return
        target = Path(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(8)}.part")
        try:
            with draft.open("xb") as file:
                yield file
            if target.exists():
                shutil.copymode(target, draft)
            _replace(draft, target)
        finally:
            with suppress(OSError):
                draft.chmod(stat.S_IWRITE)  # Windows will not delete a read-only file
            draft.unlink(missing_ok=True)
    except OSError as error:
        hint = _IF_LOCKED if _may_be_locked(error, path) else ""
        raise CompartmentcError(Diagnostic("E001", f"cannot write {path}: {_reason(error)}", hint=hint)) from None


def _check_windows_name(path: str | os.PathLike[str]) -> None:
    """What is written to `nul.csv` would vanish, and `12:30.csv` would be a hidden stream of the file `12`."""
    name = Path(path).name
    if device := _WINDOWS_DEVICE.match(name):
        reason = f"Windows keeps the name `{device[1]}` for a device"
    elif sign := _NOT_IN_WINDOWS_NAMES.search(name):
        reason = f"a file name on Windows cannot hold `{sign[0]}`"
    else:
        return
    raise CompartmentcError(Diagnostic("E001", f"cannot write {path}: {reason}", hint="choose another name"))


def _may_be_locked(error: Exception, path: str | os.PathLike[str]) -> bool:
    is_refused = sys.platform == "win32" and isinstance(error, PermissionError)
    return is_refused and os.path.isfile(path) and os.access(path, os.W_OK)  # noqa: PTH113


def _replace(draft: Path, target: Path) -> None:
    for seconds in _SECONDS_BETWEEN_TRIES if sys.platform == "win32" else ():
        with suppress(PermissionError):
            draft.replace(target)
            return
        time.sleep(seconds)
    draft.replace(target)


def is_same_file(one: Path, other: Path) -> bool:
    """On a Mac, `Cases.csv` is `cases.csv`, which only the file system can tell."""
    with suppress(OSError):
        return one.samefile(other)
    return one.resolve() == other.resolve()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_writer(path) as file:
        file.write(text.encode())


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
