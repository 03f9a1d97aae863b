"""Atomic writes and file locks, for runs that may be killed or started twice."""

import os
import sys
import warnings
from pathlib import Path
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]


def write_whole(path: Path, content: bytes) -> None:
    """Write a file atomically."""
    draft = path.with_name(path.name + ".part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_field(name: object) -> str:
    """A name made safe for a whitespace-separated file, and not a spreadsheet formula."""
    text = "_".join(str(name).split()) or "NA"
    return f"'{text}" if len(text) > 1 and text[0] in '=+-@"' and isinstance(name, str) else text


def lock(file: BinaryIO) -> None:
    """Lock a file until it is closed."""
    try:
        if sys.platform != "win32":
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise ValueError(f"Another run is writing {file.name}. Wait for it.") from error
    except OSError as error:  # As on Lustre, and some mounts of NFS.
        warnings.warn(
            f"Cannot lock {file.name} ({error.strerror}). The study goes on: do not "
            "start a second run in that folder while this one lasts.",
            stacklevel=5,
        )
