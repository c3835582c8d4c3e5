import errno
import os

import pytest

from quantest import UsageError
from quantest.report.destination import check_writable, write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "result.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        write_atomically(path, b"new")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_link_and_a_files_mode_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(pipe, b"new")
        assert reader.read() == b"new"


@pytest.mark.parametrize(("name", "cause"), [(".", "a directory"), ("absent/out", "missing")])
def test_an_unwritable_path_is_refused(tmp_path, name, cause):
    with pytest.raises(UsageError, match=cause):
        check_writable(tmp_path / name)


@pytest.mark.slow
def test_the_command_writes_only_to_the_file(cli, tmp_path):
    done = cli("-p", "0.5", "--format", "csv", "-o", "out.csv", stdin="3\n1\n6\n2\n5\n4\n")
    assert (done.code, done.out) == (0, "")
    assert "value,0.5,3.0,1.0,6.0" in (tmp_path / "out.csv").read_text()
