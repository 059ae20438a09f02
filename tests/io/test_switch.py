"""Many files change at one stroke: at no moment does a folder show a mix, or a part."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from fitting import results
from skyrecal.io import switch

MINE = {"notes.txt": b"mine", "plots/mine.png": b"mine"}
OLD = {"both.csv": b"old", "plots/both.png": b"old", "draws/old.fits": b"old"}
NEW = {"both.csv": b"new", "plots/both.png": b"new", "new.fits": b"new", "truth/new.csv": b"new"}
WORK = Path(".skyrecal/staging")
CHANGES = ("link", "symlink", "rename", "replace", "unlink", "mkdir", "rmdir")


def prepared(folder):
    for place, files in ((folder, MINE | OLD), (folder / WORK / switch.NEW, NEW)):
        for name, content in files.items():
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            (place / name).write_bytes(content)
    return folder


def switch_with(folder, before_each_change):
    def announced(change):
        def call(*arguments, **options):
            before_each_change(change.__name__)
            return change(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in CHANGES:
            patch.setattr(os, name, announced(getattr(os, name)))
        switch.switch(folder, folder / WORK, set(map(Path, OLD)))
        switch.tidy(folder, folder / WORK)


def every_moment(tmp_path, refused=()):
    """Copies of the folder as a kill would leave it, before each change that the switch makes and after the last."""
    folder = prepared(tmp_path / "out")
    copies = []
    copying = []

    def copy(change=None):
        if change in refused and not copying:
            raise OSError(errno.EPERM, "Operation not permitted")
        if not copying:
            copying.append(True)
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies)), symlinks=True))
            copying.clear()

    switch_with(folder, copy)
    copy()
    return copies


def test_a_kill_at_any_moment_leaves_all_the_old_files_or_all_the_new(tmp_path):
    outcomes = []
    for folder in every_moment(tmp_path):
        shown = results(folder)
        assert shown in (MINE | OLD, MINE | NEW)
        switch.tidy(folder, folder / WORK)
        assert results(folder) == shown
        assert not any(path.is_symlink() for path in folder.rglob("*"))
        outcomes.append(shown == MINE | NEW)
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {False, True}
    assert not (folder / "draws").exists()


@pytest.mark.parametrize("refused", ["link", "symlink"])
def test_without_links_old_and_new_files_still_never_meet(tmp_path, refused):
    moments = [results(folder) for folder in every_moment(tmp_path, [refused])]
    for shown in moments:
        assert MINE.items() <= shown.items()
        assert not {b"old", b"new"} <= set(shown.values())
    assert moments[-1] == MINE | NEW


@pytest.mark.parametrize("links_made", range(len(OLD | NEW) + 2))
def test_a_disk_that_fills_during_the_switch_leaves_the_old_files(tmp_path, links_made):
    room = iter(range(links_made))

    def fill(change):
        if change == "symlink" and next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        switch_with(prepared(tmp_path), fill)
    switch.tidy(tmp_path, tmp_path / WORK)
    assert results(tmp_path) == MINE | OLD
