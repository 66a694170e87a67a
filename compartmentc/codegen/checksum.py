"""The last line of a generated module, by which any later release can tell that the module was not edited."""

import hashlib

_LABEL = "# checksum: "


def with_checksum(text: str) -> str:
    return f"{text}{_LABEL}{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:16]}\n"


def has_its_checksum(text: str) -> bool:
    return text == with_checksum(text.rpartition(_LABEL)[0])
