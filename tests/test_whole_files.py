"""Output appears whole or not at all, and never in the store's place."""

from pathlib import Path

import pytest

from xmlrel.backends.files import whole_file, whole_folder
from xmlrel.errors import StoreError, UsageError


def test_a_file_is_replaced_only_by_a_whole_one(tmp_path):
    (out := tmp_path / "out.csv").write_text("old")
    out.chmod(0o600)
    with pytest.raises(KeyboardInterrupt), whole_file(out) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (out.read_text(), list(tmp_path.iterdir())) == ("old", [out])
    with whole_file(out) as draft:
        draft.write_text("new")
    assert (out.read_text(), out.stat().st_mode & 0o777, list(tmp_path.iterdir())) == ("new", 0o600, [out])


def test_a_folder_appears_only_when_it_is_whole(tmp_path):
    with pytest.raises(KeyboardInterrupt), whole_folder(tmp_path / "out") as draft:
        (draft / "a").touch()
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []
    with whole_folder(tmp_path / "out") as draft:
        (draft / "a").touch()
    with pytest.raises(UsageError, match="already exists"), whole_folder(tmp_path / "out"):
        pass
    assert list(tmp_path.rglob("*")) == [tmp_path / "out", tmp_path / "out/a"]


@pytest.mark.parametrize("name", ["db", "db-wal", "soft", "hard"])
def test_the_store_is_never_overwritten(tmp_path, name):
    (store := tmp_path / "db").write_text("kept")
    (tmp_path / "soft").symlink_to(store)
    (tmp_path / "hard").hardlink_to(store)
    with pytest.raises(UsageError, match="is the store"), whole_file(tmp_path / name, store):
        pass
    assert store.read_text() == "kept"


def test_a_missing_folder_is_explained():
    with pytest.raises(StoreError, match=r"cannot write nowhere.out"), whole_file(Path("nowhere/out")):
        pass
