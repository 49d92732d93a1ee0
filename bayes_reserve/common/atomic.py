"""Writes that leave either the old file or the whole new one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayes_reserve.errors import ReservingError

type PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse before long work what would be refused after it."""
    target = Path(path).expanduser()
    real = Path(os.path.realpath(target))
    try:
        _check_existing(target, real)
        # Only a trial shows what access lists, shares and read-only disks allow.
        trial = _temporary_beside(real)
        trial.touch()
        trial.unlink()
    except (FileNotFoundError, NotADirectoryError) as error:
        raise ReservingError(
            f"Cannot write {target}: the folder {real.parent} does not exist."
        ) from error
    except PermissionError as error:
        raise ReservingError(
            f"Cannot write {target}: you have no permission to write in the folder {real.parent}. "
            "Choose another folder."
        ) from error
    except OSError as error:
        raise ReservingError(f"Cannot write {target}: {error.strerror or error}.") from error
    return target


def _check_existing(target: Path, real: Path) -> None:
    try:
        mode = real.stat().st_mode
    except FileNotFoundError:
        return
    if stat.S_ISDIR(mode):
        raise ReservingError(f"Cannot write {target}: it is a folder. Name a file.")
    if not stat.S_ISREG(mode):
        raise ReservingError(f"Cannot write {target}: it is not an ordinary file.")
    # A rename would replace a read-only file, and an administrator could even open it.
    if not mode & 0o222:
        raise ReservingError(f"Cannot write {target}: it is read-only. Choose another name.")
    try:
        real.open("rb+").close()
    except PermissionError as error:
        raise ReservingError(
            f"Cannot write {target}: it is read-only, or open in another program. Close it, or "
            "choose another name."
        ) from error


def _temporary_beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of ``path`` once the block has succeeded."""
    target = check_writable(path).resolve()
    temporary = _temporary_beside(target)
    try:
        temporary.touch()
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise ReservingError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):  # it must not hide the error that matters
            temporary.unlink()


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding=encoding, newline="")


def write_bytes(path: PathLike, content: bytes) -> None:
    """For formats whose libraries do not survive a failed write: they build the file in memory."""
    with replacing(path) as temporary:
        temporary.write_bytes(content)
