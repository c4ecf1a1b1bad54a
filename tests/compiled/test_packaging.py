"""Installed outside the checkout, xmlrel loads and queries."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import lxml
import pytest
from support.processes import ROOT

from xmlrel import compiled


def call(*arguments, **options):
    return subprocess.run(list(map(str, arguments)), check=True, capture_output=True, text=True, **options).stdout


def install_copy(source, folder):
    """Install a copy of the project into `site`, from a wheel or from a git repository. The copy is then deleted."""
    project = folder / "project"
    left_out = shutil.ignore_patterns(".*", "__pycache__", "bench", "tests", "*.sqlite*", "*.so", "*.pyd", "*.built")
    shutil.copytree(ROOT, project, ignore=left_out)
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", project)
        [requirement] = Path("dist").glob("*.whl")
    else:
        call("git", "init", cwd=project)
        call("git", "add", ".", cwd=project)
        call("git", "-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "All", cwd=project)
        requirement = f"git+{project.as_uri()}"
    # The dependencies are this environment's, so that the test needs no network.
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    call(sys.executable, "-m", "pip", "install", *offline, "--target", "site", requirement)
    shutil.rmtree(project)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_works(source, tmp_path, monkeypatch):
    """The wheel is built with no compiler, and the other with whatever there is."""
    monkeypatch.delenv("XMLREL_PURE", raising=False)
    if source == "wheel":
        monkeypatch.setenv("CC", "absent-compiler")
    install_copy(source, tmp_path)
    installed = {"env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    baseline = "migrations/versions/0001_baseline.sql"
    where = f"from xmlrel.storage.layout import locate; print(locate({baseline!r}).resolve(True))"
    assert call(sys.executable, "-c", where, **installed).startswith(str(tmp_path / "site"))
    call("site/bin/xmlrel", "load", ROOT / "examples/library.xml", **installed)
    assert call("site/bin/xmlrel", "query", "db", "count(//book)", **installed) == "4\n"
    page = {path.name for path in (ROOT / "xmlrel/web/static").iterdir()}
    assert {path.name for path in Path("site/xmlrel/web/static").iterdir()} == page >= {"index.html"}
    form = call("site/bin/xmlrel", "--version", **installed).splitlines()[1]
    if source == "wheel":
        assert form == "pure Python: reinstall with a C compiler for more speed"
    elif compiled.describe() == "compiled":
        assert form == "compiled"
        check_when_the_walk_is_used(installed)


def check_when_the_walk_is_used(installed):
    """The walk is used if lxml has what it needs, whatever its version, and if this very Python built it."""

    def form_after(change):
        program = f"import lxml.etree; {change}; from xmlrel import compiled; print(compiled.describe())"
        return call(sys.executable, "-c", program, **installed).strip()

    other_version = "lxml.__version__ = '6.0.0.1'"
    advice = f"compiled, except walk, which cannot read this lxml: pip install lxml=={lxml.__version__} for more speed"
    assert form_after(other_version) == "compiled"
    assert form_after(f"{other_version}; del lxml.etree.__pyx_capi__['makeElement']") == "compiled"
    assert form_after(f"{other_version}; del lxml.etree.__pyx_capi__['tailOf']") == advice
    other_nodes = "lxml.etree.fromstring = lambda text: lxml.etree.XML(text.replace('<e/>', 'text<e/>'))"
    assert form_after(f"{other_version}; {other_nodes}") == advice

    record = Path("site/xmlrel/compiled", compiled.record_file_name("walk"))
    record.rename(record.with_name("walk.cpython-399-x86_64-linux-gnu.so.built"))
    assert "except walk: reinstall" in call("site/bin/xmlrel", "--version", **installed)
    call("site/bin/xmlrel", "load", ROOT / "examples/library.xml", "--replace", **installed)


def test_the_compiled_forms_can_be_turned_off():
    printed = call(sys.executable, "-m", "xmlrel", "--version", env=os.environ | {"XMLREL_PURE": "1"})
    assert printed.splitlines()[1] == "pure Python: XMLREL_PURE is set"
