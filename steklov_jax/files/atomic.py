"""Writing a file so that a crash leaves either the old one or the new one."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def writable(path: str | os.PathLike[str]) -> Path:
    """The file that this path leads to, or the error that writing it would give."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Give another name.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: its folder is read-only. Choose another.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, and move it to ``path`` on success.

    A link is followed, and a file that is replaced keeps its permissions.
    """
    target = writable(path)
    temporary = target.with_name(f".{secrets.token_hex(6)}.partial{Path(path).suffix}")
    old = target.stat() if target.exists() else None
    try:
        temporary.touch(0o600 if old else 0o666, exist_ok=False)  # the old one may be private
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if old:
            _inherit(temporary, old)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _inherit(path: Path, old: os.stat_result) -> None:
    """Give a file the owner, group and mode of another, as far as we are allowed to."""
    for owner in (-1, old.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(path, owner, old.st_gid)
    mode = stat.S_IMODE(old.st_mode)
    if path.stat().st_gid != old.st_gid:  # another group gets only what everyone had
        mode = mode & ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError):  # some file systems have no modes
        path.chmod(mode)
