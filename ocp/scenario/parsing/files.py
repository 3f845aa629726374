"""From a file to its text: reading, unpacking and decoding."""

from __future__ import annotations

import codecs
import io
import os
import re
import stat
from dataclasses import field
from pathlib import Path

from ocp.errors import ScenarioError
from ocp.scenario.parsing.places import Place, nearest, shown
from ocp.scenario.parsing.sizes import MAX_TABLE_BYTES
from ocp.structs import struct

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@struct
class Inputs:
    """The tables of a scenario by the names it gives them. Without a `folder`, only those already held are served."""

    folder: Path | None
    held: dict[str, bytes] = field(default_factory=dict)
    used: dict[str, bytes] = field(default_factory=dict)

    def read(self, name: str, place: Place) -> bytes:
        if name not in self.held:
            if self.folder is None:
                raise place.error(f'"{name}" was not read with this scenario. Load the scenario again with this key.')
            self.held[name] = read_bytes(self.folder / os.path.expanduser(name), place, MAX_TABLE_BYTES)
        self.used[name] = self.held[name]
        return self.held[name]


def read_bytes(path: Path, place: Place, most: int) -> bytes:
    """The content of a file. `place` is the key that names it, or else the file itself."""
    subject = f'"{path}"' if place.path else "this file"
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise place.error(f"{subject if place.path else 'this'} is a folder. Name a file in it.")
        if status.st_size <= most:
            with path.open("rb") as file:
                content = file.read(-1 if status.st_size else most + 1)  # a pipe has no size
            if len(content) <= most:
                return content
    except (FileNotFoundError, NotADirectoryError):
        raise place.error(f"{subject} does not exist. {_other_file(path, place)}") from None
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "bad name"
        raise place.error(f"{subject} cannot be read ({reason}). Check its name and permissions.") from None
    raise _too_large(place, subject, most)


def _too_large(place: Place, subject: str, most: int) -> ScenarioError:
    return place.error(f"{subject} is larger than the limit of {most // 10**6} MB. Leave out what is not needed.")


def _other_file(path: Path, place: Place) -> str:
    try:
        match = nearest(path.name, os.listdir(path.parent), cutoff=0.8)
    except OSError:
        match = None
    if match:
        return f'Did you mean "{match}"?'
    return "Check the path, which starts from the scenario's folder." if place.path else "Check the path."


def unpack(content: bytes, file: str, most: int) -> bytes:
    """The content, unpacked if it is gzip."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    import gzip
    import zlib

    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(content)).read(most + 1)
    except (OSError, EOFError, zlib.error):
        raise Place(file).error("the gzip data is damaged or cut short. Pack or fetch it again.") from None
    if len(unpacked) > most:
        raise _too_large(Place(file), "unpacked, this file", most)
    return unpacked


def decode(content: bytes, file: str, notices: list[str], encoding: str | None = None) -> str:
    """Text with \\n for line ends. `encoding` is for content that is not Unicode; guessing it gives a notice."""
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeError as error:
        place = Place.on_line(file, content.count(b"\n", 0, getattr(error, "start", 0)) + 1)
        if marked:
            raise place.error("the text is damaged here. Save the file again as UTF-8.") from None
        text = _legacy_text(content, place, encoding, notices)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise Place(file).error("this is not a text file. Save it as text in UTF-8.")
    return text


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows itself by the zero half of each Latin letter and digit.
    even, odd = content[0:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_text(content: bytes, place: Place, encoding: str | None, notices: list[str]) -> str:
    if b"\0" in content:
        raise Place(place.file).error("this is not a text file. Save it as text in UTF-8.")
    if not encoding and _mostly_utf8(content):
        raise place.error("a character here is not UTF-8, as the rest of the file is. Type it again.")
    try:
        text = content.decode(encoding or "cp1252")
    except UnicodeError:
        tried = encoding or "Windows-1252"
        raise place.error(f"this is neither UTF-8 nor {tried}. Save it as UTF-8, or give its encoding.") from None
    if not encoding:
        word = next((word for word in re.findall(r"[^\s,;\"]+", _first_foreign_line(text)) if not word.isascii()), "")
        notices.append(
            place.says(f"not UTF-8, so read as Windows-1252. If {shown(word)} is misspelt, save it as UTF-8.")
        )
    return text


def _mostly_utf8(content: bytes) -> bool:
    """Text in a code page seldom forms valid UTF-8 by chance."""
    text = content.decode("utf-8", "replace")
    foreign, broken = len(text) - len(text.encode("ascii", "ignore")), text.count("\ufffd")
    return foreign - broken >= broken


def _first_foreign_line(text: str) -> str:
    return next(line for line in io.StringIO(text) if not line.isascii())[:10_000]
