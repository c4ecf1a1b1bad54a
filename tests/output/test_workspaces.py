"""What a killed command leaves is cleared by the next, and nothing else is."""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import xmlrel
from xmlrel.output import atomic, workspaces
from xmlrel.output.workspaces import Workspace, clear_abandoned

STALLED = """
import sys, importlib, xmlrel
def stall(*arguments, **options):
    print(flush=True)
    sys.stdin.read()
setattr(importlib.import_module(sys.argv[1]), sys.argv[2], stall)
store = xmlrel.open(":memory:")
store.load(b"<r><e k='1'/><e k='2'/></r>", name="a.xml")
exec(sys.argv[3])
"""
MERGE = ("xmlrel.editing.merge.apply", "merge")
NORMALIZE = ("xmlrel.tables.normalize.write", "_fill_tables")
EXPORT = ("xmlrel.export.documents", "write_document")


@pytest.fixture(autouse=True)
def temporary_files_here(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


@contextmanager
def killed_afterwards(stalled_in, call):
    command = [sys.executable, "-c", STALLED, *stalled_in, call]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"\n"
            yield
        finally:
            process.kill()


def leftovers():
    return list(Path().rglob("*xmlrel-*"))


@pytest.mark.parametrize(
    ("stalled_in", "call"),
    [
        (MERGE, """store.merge(b"<r><e k='3'/></r>", records="//e", key="@k")"""),
        (NORMALIZE, "store.normalize('new.sqlite')"),
        (NORMALIZE, "store.normalize('new', format='csv')"),
        (NORMALIZE, "store.normalize('empty', format='csv')"),
        (EXPORT, "store.export(None, 'a.xml')"),
        (EXPORT, "store.export(to='empty')"),
    ],
)
def test_the_next_command_clears_what_a_killed_one_left(stalled_in, call):
    os.mkdir("empty")
    with killed_afterwards(stalled_in, call):
        [folder] = leftovers()
        clear_abandoned(folder.parent)
    assert leftovers() == [folder]
    with xmlrel.open(":memory:") as store:
        store.load(b"<r><e k='1'/></r>", name="a.xml")
        exec(call)
    assert leftovers() == []


def test_a_process_leaves_its_own_workspaces_alone_and_locked():
    clear = "import pathlib, xmlrel.output.workspaces as w; w.clear_abandoned(pathlib.Path())"
    with Workspace() as first, Workspace() as second:
        subprocess.run([sys.executable, "-c", clear], check=True)
        assert first.path.is_dir() and second.path.is_dir()
        assert first.path.stat().st_mode & 0o777 == 0o700
    assert leftovers() == []


def test_only_what_is_surely_abandoned_is_cleared(monkeypatch):
    with killed_afterwards(EXPORT, "store.export(None, 'a.xml')"):
        [dead] = leftovers()
    shutil.copytree(dead, "xmlrel-00000000000a")
    shutil.copytree(dead, "rescued")
    Path("xmlrel-00000000000b").symlink_to("rescued")
    Path("xmlrel-00000000000c").mkdir()
    Path(".xmlrel-00000000000d.part").touch()
    users = set(os.listdir()) - {dead.name}
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(platform, "node", lambda: "another machine")
        clear_abandoned(Path())
    assert dead.exists()
    clear_abandoned(Path())
    assert set(os.listdir()) == users
    assert sorted(os.listdir("rescued")) == ["draft", "owner.lock"]


def test_a_disk_without_locks_still_takes_files(monkeypatch):
    def refuse(*_, **__):
        raise OSError("no locks available")

    monkeypatch.setattr(workspaces, "_take_lock", refuse)
    with atomic.atomic_file("out") as draft:
        draft.write_text("whole")
    assert os.listdir() == ["out"]


def test_an_export_of_many_files_lists_each_folder_once(monkeypatch):
    cleared = []
    monkeypatch.setattr(workspaces, "clear_abandoned", lambda folder: cleared.append(folder.name))
    with xmlrel.open(":memory:") as store:
        for number in range(10):
            store.load(b"<r/>", name=f"{'ab'[number % 2]}/{number}.xml")
        store.export(to="out")
    assert (cleared, leftovers()) == (["a", "b"], [])
