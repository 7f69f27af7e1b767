import fcntl
import os
from pathlib import Path

import pytest

import nccs_cli
from nccs_cli.runtime.files import Scratch, replacing
from tests.support import scored


def test_ctrl_c_while_scratch_space_is_being_removed_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_arguments, **_options):
        monkeypatch.setattr(os, "unlink", unlink)
        raise KeyboardInterrupt

    scratch, unlink = Scratch(tmp_path), os.unlink
    scratch.new_path().touch()
    monkeypatch.setattr(os, "unlink", interrupt)
    with pytest.raises(KeyboardInterrupt):
        scratch.close()
    assert list(tmp_path.iterdir()) == []


def test_a_file_is_written_through_the_descriptor_that_locks_it(monkeypatch):
    """On SMB a lock is mandatory: it bars every other descriptor. That rule is mocked here."""
    lock, sync, locking, writing = fcntl.flock, os.fsync, [], []

    def flock(descriptor, how):
        locking.append((descriptor, os.fstat(descriptor).st_ino))
        lock(descriptor, how)

    def fsync(descriptor):
        writing.append((descriptor, os.fstat(descriptor).st_ino))
        sync(descriptor)

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(os, "fsync", fsync)
    with replacing(Path("out")) as stream:
        stream.write(b"rows")
    nccs_cli.fit(scored(range(30), [40]), response="y", target="=1", score_column="s")
    assert len(writing) == 2
    assert set(writing) <= set(locking)
    assert Path("out").read_bytes() == b"rows"


def test_a_replaced_file_keeps_its_group_and_mode():
    others = [group for group in os.getgroups() if group != os.getegid()]
    if not others and os.geteuid():
        pytest.skip("this user has only one group")
    group, path = (others or [4242])[0], Path("shared.csv")
    path.write_text("old")
    os.chown(path, -1, group)
    path.chmod(0o660)
    with replacing(path) as stream:
        stream.write(b"new")
    status = path.stat()
    assert (path.read_text(), status.st_gid, status.st_mode & 0o777) == ("new", group, 0o660)
