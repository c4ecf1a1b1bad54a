"""Output appears whole or not at all, and never in the store's place."""

import errno
import os
import sqlite3
import stat
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import xmlrel
from xmlrel.errors import StoreError, UsageError
from xmlrel.output.atomic import atomic_file, atomic_folder


def test_a_file_is_replaced_only_by_a_whole_one(tmp_path):
    out = tmp_path / "out.csv"
    out.write_text("old")
    out.chmod(0o600)
    with pytest.raises(KeyboardInterrupt), atomic_file(out) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert (out.read_text(), list(tmp_path.iterdir())) == ("old", [out])
    with atomic_file(out) as draft:
        draft.write_text("new")
    assert (out.read_text(), out.stat().st_mode & 0o777, list(tmp_path.iterdir())) == ("new", 0o600, [out])


def test_a_folder_appears_only_when_it_is_whole(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_folder(tmp_path / "out") as draft:
        (draft / "a").touch()
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []
    with atomic_folder(tmp_path / "out") as draft:
        (draft / "a").touch()
    with pytest.raises(UsageError, match="already exists"), atomic_folder(tmp_path / "out"):
        pass
    assert list(tmp_path.rglob("*")) == [tmp_path / "out", tmp_path / "out/a"]


@pytest.mark.parametrize("name", ["db", "db-wal", "soft", "hard"])
def test_the_store_is_never_overwritten(tmp_path, name):
    store = tmp_path / "db"
    store.write_text("kept")
    (tmp_path / "soft").symlink_to(store)
    (tmp_path / "hard").hardlink_to(store)
    with pytest.raises(UsageError, match="is the store"), atomic_file(tmp_path / name, store):
        pass
    assert store.read_text() == "kept"


def test_a_missing_folder_is_explained():
    with pytest.raises(StoreError, match=r"cannot write nowhere.out"), atomic_file(Path("nowhere/out")):
        pass


@pytest.fixture
def store():
    with xmlrel.open(":memory:") as opened:
        opened.load(b"<r><e>1</e><e>2</e></r>", name="a.xml")
        yield opened


def access(path):
    status = os.stat(path)
    return status.st_mode, status.st_uid, status.st_gid


@pytest.mark.parametrize("name", ["out", "link", "."])
@pytest.mark.parametrize("command", ["normalize", "export"])
def test_an_empty_folder_is_filled_and_not_replaced(store, monkeypatch, command, name):
    out = Path("out").absolute()
    out.mkdir()
    out.chmod(0o2750)
    Path("link").symlink_to("out")
    if name == ".":
        monkeypatch.chdir(out)
    before = out.stat().st_ino, access(out)
    if command == "normalize":
        store.normalize(name, format="csv")
        assert sorted(os.listdir(name)) == ["e.csv", "r.csv"]
    else:
        store.export(to=name)
        assert os.listdir(name) == ["a.xml"]
    assert (out.stat().st_ino, access(out)) == before
    assert sorted(os.listdir(out.parent)) == ["link", "out"]


def test_the_draft_for_an_empty_folder_is_on_that_folders_disk():
    Path("disk/lost+found").mkdir(parents=True)
    with atomic_folder("disk") as draft:
        assert draft.is_relative_to(Path("disk").resolve())
        (draft / "a").touch()
    assert sorted(os.listdir("disk")) == ["a", "lost+found"]


def test_an_empty_folder_stays_empty_if_the_last_file_cannot_be_moved(monkeypatch):
    def rename(file, target):
        if file.name == "b":
            raise OSError(errno.ENOSPC, "No space left on device")
        os.rename(file, target)

    monkeypatch.setattr(Path, "rename", rename)
    os.mkdir("out")
    with pytest.raises(StoreError, match="No space"), atomic_folder("out") as draft:
        (draft / "a").touch()
        (draft / "b").touch()
    assert os.listdir("out") == []


def test_a_file_that_comes_meanwhile_is_not_overwritten():
    with pytest.raises(UsageError, match="already exists"), atomic_folder("out") as draft:
        (draft / "a").write_text("ours")
        os.mkdir("out")
        Path("out/a").write_text("theirs")
    assert (Path("out/a").read_text(), os.listdir()) == ("theirs", ["out"])


def test_a_replaced_file_keeps_its_links_mode_and_owner_but_not_its_date(store):
    old = Path("old.xml")
    old.write_text("old")
    old.chmod(0o640)
    os.utime(old, (0, 0))
    if os.geteuid() == 0:
        os.chown(old, 1234, 5678)
    before = access(old)
    Path("link.xml").symlink_to(old)
    store.export(None, "link.xml")
    assert Path("link.xml").is_symlink()
    assert (access(old), old.read_text()[:5]) == (before, "<?xml")
    assert old.stat().st_mtime > 0


def test_a_file_that_is_a_mount_point_is_written_in_place(store, monkeypatch):
    def replace(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    monkeypatch.setattr(Path, "replace", replace)
    Path("a.xml").write_text("old" * 100)
    store.export(None, "a.xml")
    assert Path("a.xml").read_text().endswith("</r>\n")
    assert os.listdir() == ["a.xml"]


def test_a_pipe_is_written_to_and_stays_a_pipe(store):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        store.export(None, "pipe")
        assert reader.read().endswith(b"</r>\n")
    assert stat.S_ISFIFO(os.stat("pipe").st_mode)


def test_refusing_a_database_keeps_this_processes_locks_on_it(store):
    write = "import sqlite3; sqlite3.connect('other.db', timeout=0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect("other.db", isolation_level=None)) as connection:
        connection.executescript("CREATE TABLE t (a); BEGIN IMMEDIATE")
        with pytest.raises(UsageError, match="is a database"):
            store.export(None, "other.db")
        assert "locked" in subprocess.run([sys.executable, "-c", write], capture_output=True, text=True).stderr
