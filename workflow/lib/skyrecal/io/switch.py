"""Replacing many files of a folder at one stroke, so that a kill at any moment leaves all the old or all the new.

A rename changes only one name. So each name first becomes a link through `work/current`, which points at the old
files. One rename turns `current` to the new files, and `tidy` then puts real files in the links' places.
"""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
OLD = "old"
NEW = "new"
_CURRENT = "current"


def files_under(folder: Path) -> set[Path]:
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


def switch(folder: Path, work: Path, old: set[Path]) -> None:
    """Give `folder` the files of `work/new` in place of its files `old`. Call `tidy` afterwards, come what may."""
    new = files_under(work / NEW)
    try:
        _link(folder, work, old, new)
    except OSError as error:
        if error.errno in NO_ROOM:
            raise
        _resolve_links(folder, work)
        _move(folder, work, old, new)


def tidy(folder: Path, work: Path) -> None:
    """End a switch, however far it came, with the files that `folder` shows now."""
    _resolve_links(folder, work)
    shutil.rmtree(work, ignore_errors=True)


def _link(folder: Path, work: Path, old: set[Path], new: set[Path]) -> None:
    for name in old:
        (work / OLD / name).parent.mkdir(parents=True, exist_ok=True)
        os.link((folder / name).resolve(), work / OLD / name)
    _point(work / _CURRENT, OLD, work)
    for name in old | new:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        _point(folder / name, _through_current(folder, work, name), work)
    _point(work / _CURRENT, NEW, work)


def _point(link: Path, target: str, work: Path) -> None:
    (work / "link").symlink_to(target)
    (work / "link").replace(link)


def _through_current(folder: Path, work: Path, name: Path) -> str:
    """Relative, so that it holds if the folder is moved."""
    return os.path.relpath(work.resolve() / _CURRENT / name, (folder / name).parent.resolve())


def _resolve_links(folder: Path, work: Path) -> None:
    for name in files_under(work / OLD) | files_under(work / NEW):
        path = folder / name
        if path.is_symlink() and str(path.readlink()) == _through_current(folder, work, name):
            if path.exists():
                path.resolve().replace(path)
            else:
                _remove(path)


def _move(folder: Path, work: Path, old: set[Path], new: set[Path]) -> None:
    """Where there are no links, a kill can leave some files missing, but never old ones beside new.

    Hidden files sort first, so a list of the others is there for as long as any of them is.
    """
    for name in sorted(old, reverse=True):
        _remove(folder / name)
    for name in sorted(new):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(work / NEW / name, folder / name)


def _remove(path: Path) -> None:
    path.unlink()
    with suppress(OSError):
        path.parent.rmdir()  # only if that emptied it
