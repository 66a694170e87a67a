"""Keeps native code between processes. Whatever goes wrong here costs only time."""

import hashlib
import os
import secrets
from contextlib import suppress
from pathlib import Path

_DIGEST_SIZE = 32
_MOST_ENTRIES = 500


def folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("COMPARTMENTC_CACHE") or user_cache_path("compartmentc", appauthor=False))


def key_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def load(name: str) -> bytes | None:
    """A checksum keeps damaged machine code from ever being run."""
    with suppress(OSError, RuntimeError):
        stored = (folder() / f"{name}.native").read_bytes()
        if stored[:_DIGEST_SIZE] == _digest(name, stored[_DIGEST_SIZE:]):
            return stored[_DIGEST_SIZE:]
    return None


def save(name: str, contents: bytes) -> None:
    with suppress(OSError, RuntimeError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = folder() / f"{secrets.token_hex(8)}.part"
        try:
            draft.write_bytes(_digest(name, contents) + contents)
            draft.replace(folder() / f"{name}.native")
        finally:
            draft.unlink(missing_ok=True)
        for old in sorted(folder().glob("*.native"), key=lambda path: path.stat().st_atime)[:-_MOST_ENTRIES]:
            old.unlink()


def _digest(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()
