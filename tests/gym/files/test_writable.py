import errno
import os
import tempfile
import types
from pathlib import Path

import pytest

from wpmec_gym import InputError
from wpmec_gym.files.atomic import check_writable, check_writable_folder


@pytest.mark.parametrize("check", [check_writable, check_writable_folder])
def test_a_path_is_tried_and_nothing_is_left_behind(tmp_path, monkeypatch, check):
    def full(path, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "file").write_text("kept")
    check(tmp_path / "new/deeper/out.json")
    with pytest.raises(InputError, match="file is not a folder"):
        check(tmp_path / "file/new/out.json")
    with pytest.raises(InputError, match="too long"):
        check(tmp_path / "new" / ("x" * 300))
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match=r"cannot write .*out\.json: No space left"):
        check(tmp_path / "out.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("file", "kept")]


def test_a_file_is_no_folder_and_a_folder_no_file(tmp_path):
    (tmp_path / "file").write_text("kept")
    check_writable(tmp_path / "file")
    check_writable_folder(tmp_path)
    with pytest.raises(InputError, match="is a folder"):
        check_writable(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        check_writable_folder(tmp_path / "file")
    assert (tmp_path / "file").read_text() == "kept"


@pytest.mark.parametrize("check", [check_writable, check_writable_folder])
def test_a_folder_that_denies_writing_is_tried_once_also_on_windows(tmp_path, monkeypatch, check):
    tries = []

    def deny(path, mode=0):
        tries.append(path)
        assert len(tries) < 9
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", deny)
    monkeypatch.setattr(tempfile, "_os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    with pytest.raises(InputError, match="Access is denied"):
        check(tmp_path / "out.json")
    assert len(tries) == 1
