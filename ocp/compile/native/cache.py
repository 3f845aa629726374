"""Object code on disk. A cache that is missing, read-only, damaged or shared costs only time."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    """OCP_CACHE, or else `ocp` in the user's cache folder by the XDG specification."""
    if chosen := os.environ.get("OCP_CACHE"):
        return Path(chosen).expanduser()
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (base if base.is_absolute() else Path.home() / ".cache") / "ocp"


def read(key: str) -> bytes | None:
    try:
        content = _path(key).read_bytes()
    except (OSError, RuntimeError):  # the second if the user has no home
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return code if checksum == _checksum(key, code) else None


def write(key: str, code: bytes) -> None:
    """The file is renamed into place, so other processes see all of it or none."""
    with suppress(OSError, RuntimeError):
        path = _path(key)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
        try:
            partial.write_bytes(_checksum(key, code) + code)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def _path(key: str) -> Path:
    return folder() / f"{key}.kernel"


def _checksum(key: str, code: bytes) -> bytes:
    """It covers the key, so that a sound file under the wrong name is not loaded."""
    return hashlib.sha256(key.encode() + code).digest()
