"""Writing a file whole or not at all."""

import os
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

_PAUSES = 0.01, 0.03, 0.1, 0.3, 1.0  # seconds between attempts to replace a file


def check_writable(path: PathLike) -> None:
    """Fail now, and not after the work, if `path` cannot be written."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    if _descriptor(target) is not None:
        return
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(f"{path} cannot be written: permission denied")
    if is_stream(target):
        return
    folder = target.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"{path}: the folder {folder} does not exist")
    try:
        (probe := _draft_of(folder / target.name)).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        cause = f"no file can be made in the folder {folder} ({error.strerror})"
        raise PermissionError(f"{path} cannot be written: {cause}") from None


def is_stream(path: PathLike) -> bool:
    """Whether it is a device, a pipe or an open descriptor: written to, and never replaced."""
    target = Path(path)
    return _descriptor(target) is not None or (target.exists() and not target.is_file())


def _descriptor(path: Path) -> int | None:
    """The open descriptor of this process that a path such as /dev/stdout stands for."""
    for _ in range(40):  # as many links as the system follows
        own = {Path("/dev/fd"), Path("/proc/self/fd").resolve()}
        if path.name.isdecimal() and path.parent.resolve() in own:
            if not path.exists():
                raise FileNotFoundError(f"{path}: the descriptor is not open")
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


@contextmanager
def atomic(path: PathLike) -> Iterator[BinaryIO]:
    """Write beside `path`, and move the file into place only once it is complete on disk."""
    check_writable(path)
    if is_stream(path):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        number = _descriptor(Path(path))
        with open(path if number is None else os.dup(number), "wb") as file:
            yield file
        return
    target = Path(path).resolve()
    draft = _draft_of(target)
    mode = 0o600 if target.exists() else 0o666  # private, until it takes over the old file's mode
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(target: Path) -> Path:
    """A file system limits a name's bytes, and a character takes up to four."""
    return target.with_name(f".{target.name[:24]}.{uuid.uuid4().hex[:8]}.part")


def _replace(draft: Path, target: Path) -> None:
    """Windows refuses while the target is open elsewhere, as in a viewer or a virus scanner."""
    for pause in _PAUSES:
        try:
            return os.replace(draft, target)
        except PermissionError:
            time.sleep(pause)
    try:
        os.replace(draft, target)
    except PermissionError as error:
        cause = f"{error.strerror}; if another program has it open, close it there"
        raise PermissionError(f"{target} cannot be replaced: {cause}") from None
