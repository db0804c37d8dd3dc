"""A run's output folder, which only one run may use and which changes only when that publishes."""

import errno
import fcntl
import itertools
import json
import logging
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryofem.base import InputError

SUMMARY, FRAMES = "summary.json", "frames"
_FAILED = "failed"
_STAGING = ".cryofem-incomplete"
_LOCK = ".cryofem-lock"
_SECONDS_TO_DIE = 2.0  # an aborted rank can outlive its mpirun

_log = logging.getLogger("cryofem")


class OutputFolder:
    """Holds a folder for one run. Used by one rank.

    The run writes into `staging`, and `publish` moves that into the folder. summary.json marks a
    folder as holding a run, and its `files` says which files are the run's own. What a run
    has published stays until it replaces it. A former run's files go, unless named to `keep`.

    Attributes:
        has_published: Whether this run has taken the place of a former one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.staging = path.absolute() / _STAGING
        self.has_published = False
        self._lock: int | None = None
        self._created: list[Path] = []
        self._kept: set[str] = set()

    def claim(self, *, overwrite: bool, restart: bool = False) -> None:
        """Create and lock the folder, with an empty `staging`. Call `release` even if it fails."""
        try:
            self._created = [path for path in (self.path, *self.path.parents) if not path.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            if self.holds_a_run and not (overwrite or restart):
                raise InputError(
                    f"{self.path} already holds a run. "
                    "Choose another folder with --out, replace the run with --overwrite, "
                    "or continue it with --restart."
                )
            shutil.rmtree(self.staging, ignore_errors=True)
            self.staging.mkdir()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise unwritable(self.path, cause) from None

    @property
    def holds_a_run(self) -> bool:
        """One that failed at its start does not count: it only shows the user why."""
        failure = read_summary(self.path).get("failure")
        failed_at_start = isinstance(failure, dict) and failure.get("at_start") is True
        return (self.path / SUMMARY).exists() and not failed_at_start

    def aside(self) -> "OutputFolder":
        """A folder within this one, to publish the staged files of a failed run in."""
        for number in itertools.count(1):
            folder = OutputFolder(self.path / (_FAILED if number == 1 else f"{_FAILED}-{number}"))
            is_spent = (folder.path / SUMMARY).exists() and not folder.holds_a_run
            if is_spent or not os.path.lexists(folder.path):
                break
        folder.staging = self.staging
        return folder

    def keep(self, name: str) -> None:
        """Take over the former run's file or folder of this name. Call it before `publish`."""
        paths = (path.relative_to(self.path) for path in self._former_files())
        self._kept.update(path.as_posix() for path in paths if path.is_relative_to(name))

    def files(self) -> list[str]:
        """What the run has written so far, relative to the folder."""
        return sorted({*self._staged_files(), *self._kept})

    def _staged_files(self) -> list[str]:
        files = (path for path in self.staging.rglob("*") if path.is_file())
        return sorted(path.relative_to(self.staging).as_posix() for path in files)

    def publish(self) -> None:
        """Replace the former run's files, if any, by the staged ones; summary.json goes last.

        A file that has a successor, such as the checkpoint, is never absent meanwhile.
        """
        staged, former = self._staged_files(), self._former_files()
        for path in set(former) - {self.path / name for name in self.files()}:
            path.unlink(missing_ok=True)
            with suppress(OSError):
                for parent in path.relative_to(self.path).parents[:-1]:
                    (self.path / parent).rmdir()
        for name in sorted(staged, key=lambda name: name == SUMMARY):
            target = self.path / name
            if os.path.lexists(target) and target not in former:
                _set_aside(target)
            target.parent.mkdir(parents=True, exist_ok=True)
            (self.staging / name).replace(target)
        self._kept.update(staged)
        self.has_published = True

    def release(self) -> None:
        """Drop what is still staged, the lock, and the folders that were made and are empty."""
        if self._lock is not None:
            shutil.rmtree(self.staging, ignore_errors=True)
            with suppress(OSError):
                (self.path / _LOCK).unlink()
            os.close(self._lock)
            self._lock = None
        for folder in self._created:
            with suppress(OSError):
                folder.rmdir()

    def _take_lock(self) -> None:
        """The system drops the lock with the process, so a killed run blocks nothing."""
        path = self.path / _LOCK
        deadline = time.monotonic() + _SECONDS_TO_DIE
        while self._lock is None:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                if time.monotonic() < deadline:
                    time.sleep(0.05)
                    continue
                raise InputError(
                    f"another run is writing to {self.path}. Choose another folder with --out."
                ) from None
            except OSError as error:
                if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                    raise
                _log.warning("%s cannot be locked: aim no other run at it", self.path)
            if path.exists() and os.path.samestat(os.fstat(descriptor), path.stat()):
                self._lock = descriptor
            else:  # a run that was just ending removed the file
                os.close(descriptor)

    def _former_files(self) -> list[Path]:
        try:
            paths = [self.path / name for name in read_summary(self.path)["files"]]
        except (KeyError, TypeError):
            return []
        inside = self.path.resolve()
        return [path for path in paths if path.is_file() and path.resolve().is_relative_to(inside)]


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty if the folder has none that can be read."""
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def unwritable(folder: Path, cause: str | None) -> InputError:
    """The error for an output folder that cannot take a run."""
    return InputError(f"cannot write to {folder}: {cause}. Choose another folder with --out.")


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.name}.{number}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    path.rename(kept)
    _log.warning("%s was not written by a former run, and is kept as %s", path, kept.name)
