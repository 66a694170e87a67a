"""Writes a mended spec as its original was written, and never loses what a file held."""

from contextlib import suppress
from itertools import count
from pathlib import Path

from compartmentc.diagnostics import CompartmentcError, Diagnostic
from compartmentc.formats.files import atomic_writer, with_line_feeds

_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", "cp1252")


def encoded_like(original: bytes, old_text: str, text: str) -> bytes:
    """With the encoding, the byte order mark and the line ends of `original`, which was read as `old_text`."""
    for encoding in _ENCODINGS:
        with suppress(UnicodeError):
            decoded = original.decode(encoding)
            if with_line_feeds(decoded) == old_text:
                line_end = max(
                    ("\n", "\r\n", "\r"), key=lambda end: decoded.count(end) + (end == "\r\n" and end in decoded)
                )
                return ("\ufeff" * decoded.startswith("\ufeff") + text.replace("\n", line_end)).encode(encoding)
    return text.encode()


def save_keeping_original(path: Path, content: bytes) -> Path | None:
    """What `path` held is first copied to a name that no file has yet. Returns that copy, if one was needed."""
    backup = None
    try:
        if path.is_file():
            if (original := path.read_bytes()) == content:
                return None
            backup = _new_file_beside(path)
            try:
                with atomic_writer(backup) as file:
                    file.write(original)
            except CompartmentcError:
                backup.unlink()
                raise
    except OSError as error:
        message = f"cannot keep a copy of {path}, so it is left as it is: {str(error.strerror or error).lower()}"
        raise CompartmentcError(Diagnostic("E001", message, hint="write to another file with -o")) from None
    with atomic_writer(path) as file:
        file.write(content)
    return backup


def _new_file_beside(path: Path) -> Path:
    """Creating the file claims its name, also against another process."""
    names = (path.with_name(f"{path.name}.orig{k if k > 1 else ''}") for k in count(1))
    while True:
        with suppress(FileExistsError):
            (backup := next(names)).touch(mode=path.stat().st_mode & 0o777 | 0o200, exist_ok=False)
            return backup
