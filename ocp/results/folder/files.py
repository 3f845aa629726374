"""A result folder, whose files are replaced as one set, and in which other people's files are left alone.

A manifest lists what ocp wrote, with checksums. The key file (`summary.json`) is the first to go and the last to
come, so a folder that has it is whole, even after the process was killed.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath

from ocp.errors import ScenarioError
from ocp.interrupts import uninterrupted
from ocp.structs import struct

Entry = tuple[str, int]  # a relative path, and the checksum of what ocp wrote there
Move = tuple[Path, Path]  # from, to


@struct
class Folder:
    """One set of files in a folder. Sets with different key files have separate manifests, and can share it."""

    path: Path
    key_file: str = "summary.json"

    @property
    def command(self) -> str | None:
        """The command whose result is here."""
        return self._read_manifest()[0]

    def check(self, names: Iterable[str]) -> None:
        """Raise ScenarioError unless these files could be put in place of the last set. Leaves nothing behind."""
        with _explained(self.path):
            nearest = next(path for path in (self.path, *self.path.parents) if os.path.lexists(path))
            tempfile.TemporaryFile(dir=nearest).close()
            names, ours = list(names), {name for name, _ in self._read_manifest()[1]}
            for parent in sorted({(self.path / name).parent for name in (*names, *ours)} - {self.path}):
                if parent.is_dir() and not parent.is_symlink():
                    with _explained(parent):
                        tempfile.TemporaryFile(dir=parent).close()
            for name in names:
                if (clash := self._clash(name, ours)) is not None:
                    raise ScenarioError(
                        f"{clash}: ocp did not write this, and will not replace it. Move it, or choose another folder."
                    )

    def replace(self, files: Mapping[str, bytes], command: str) -> list[Path]:
        """Put these files in place of the last set. Returns where files that were edited since have been kept.

        If that fails, the last set is left as it was.
        """
        new = [(name, zlib.crc32(content)) for name, content in files.items()]
        with _explained(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            with _locked(self.path), uninterrupted():
                self.check(files)
                last_command, old = self._read_manifest()
                with self._staged(files) as staged:
                    removals = self._removals(old)
                    order = sorted(files, key=lambda name: name == self.key_file)
                    # Both sets are listed for the moment, so that a kill leaves no file unaccounted for.
                    self._write_manifest(command, old + new)
                    try:
                        with _moved([*removals, *((staged[name], self.path / name) for name in order)]):
                            self._write_manifest(command, new)
                    except OSError:
                        self._write_manifest(last_command, old)
                        raise
                    finally:
                        self._remove_empty_folders(name for name, _ in old + new)
        return [target for _, target in removals if target.parent != self._staging]

    @property
    def _manifest(self) -> Path:
        return self.path / f".ocp-{self.key_file}"

    @property
    def _staging(self) -> Path:
        return self._manifest.with_suffix(".partial")

    def _read_manifest(self) -> tuple[str | None, list[Entry]]:
        try:
            manifest = json.loads(self._manifest.read_bytes())
            entries = [(name, checksum) for name, checksum in manifest["files"] if self._inside(name)]
            return manifest["command"], entries
        except (OSError, ValueError, KeyError, TypeError):
            return None, []

    def _write_manifest(self, command: str | None, entries: list[Entry]) -> None:
        staged = self._staging / "manifest"
        staged.write_text(json.dumps({"command": command, "files": entries}), encoding="utf-8")
        staged.replace(self._manifest)

    def _inside(self, name: str) -> bool:
        """A folder may have come from anyone, so its manifest must not reach outside it."""
        return self.path.resolve() in (self.path / name).resolve().parents

    def _clash(self, name: str, ours: set[str]) -> Path | None:
        for part in PurePosixPath(name).parents[:-1]:
            parent = self.path / part
            if parent.is_symlink() or (parent.exists() and not parent.is_dir()):
                return parent
        target = self.path / name
        return target if os.path.lexists(target) and (name not in ours or not _is_plain_file(target)) else None

    @contextmanager
    def _staged(self, files: Mapping[str, bytes]) -> Iterator[dict[str, Path]]:
        shutil.rmtree(self._staging, ignore_errors=True)
        self._staging.mkdir()
        try:
            staged = {name: self._staging / str(number) for number, name in enumerate(files)}
            for name, path in staged.items():
                path.write_bytes(files[name])
            yield staged
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    def _removals(self, entries: list[Entry]) -> list[Move]:
        """Where each listed file goes: into the staging folder, or to a spare name if it has been edited."""
        names = sorted({name for name, _ in entries}, key=lambda name: (name != self.key_file, name))
        moves = []
        for number, name in enumerate(names):
            if _is_plain_file(path := self.path / name):
                unchanged = (name, zlib.crc32(path.read_bytes())) in entries
                moves.append((path, self._staging / f"old-{number}" if unchanged else _spare_name(path)))
        return moves

    def _remove_empty_folders(self, names: Iterable[str]) -> None:
        for parent in {(self.path / name).parent for name in names} - {self.path}:
            with suppress(OSError):  # it goes only if it is empty
                parent.rmdir()


@contextmanager
def _moved(moves: Iterable[Move]) -> Iterator[None]:
    """Move files in order. If a move or the block fails, move them back in reverse order."""
    done: list[Move] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            done.append((source, target))
        yield
    except OSError:
        for source, target in reversed(done):
            target.replace(source)
        raise


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from error


def kept_notice(path: Path) -> str:
    return f"a file of the last result had been edited, and is kept as {path}."


def unwritable(path: Path, error: OSError) -> ScenarioError:
    return ScenarioError(f"{path}: cannot write there ({error.strerror or error}). Choose another folder.")


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _spare_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.edited-{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make two runs that share a folder take turns, where the system can lock one."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network disks have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
