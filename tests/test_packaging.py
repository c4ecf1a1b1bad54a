"""Installed outside the checkout, xmlrel loads and queries."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from processes import ROOT


def call(*arguments, **options):
    return subprocess.run(list(map(str, arguments)), check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works(source, tmp_path):
    project = tmp_path / "project"
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "__pycache__", "bench", "tests", "*.sqlite*"))
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", project)
        [requirement] = Path("dist").glob("*.whl")
    else:
        for arguments in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All"],
        ):
            call("git", *arguments, cwd=project)
        requirement = f"git+{project.as_uri()}"
    # The dependencies are this environment's, so that the test needs no network.
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target",
        "site",
        requirement,
    )
    shutil.rmtree(project)
    installed = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    baseline = "migrations/versions/0001_baseline.sql"
    where = f"from xmlrel.storage.file.layout import locate; print(locate({baseline!r}).resolve(True))"
    assert call(sys.executable, "-c", where, **installed).startswith(str(tmp_path / "site"))
    call("site/bin/xmlrel", "load", ROOT / "examples/library.xml", **installed)
    assert call("site/bin/xmlrel", "query", "db", "count(//book)", **installed) == "4\n"
