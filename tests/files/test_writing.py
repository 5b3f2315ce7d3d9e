import os

import pytest

from gridsense import InputError
from gridsense.files.writing import check_destination, write_atomically


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "layout.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        write_atomically(tmp_path / "layout.csv", b"new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"layout.csv": "old"}


@pytest.mark.parametrize(("name", "cause"), [("a.doc", r"end its name with \.csv"), ("none/a.csv", "no folder")])
def test_a_bad_destination_is_refused(name, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        check_destination(tmp_path / name, [".csv"])
