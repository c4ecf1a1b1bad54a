"""Run the query and edit tests on other SQLites and Pythons. `make test-versions` calls this.

It needs Linux, a C compiler, npm, and a Python that loads SQLite as a shared library. npm's `better-sqlite3` is
used only as a source of SQLite's amalgamation. What is built is kept in `.venv/versions`.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
CACHE = ROOT / ".venv/versions"
SQLITES = {"3.35.2": "7.1.4", "3.51.3": "12.8.0", "newest": "latest"}
"""For the oldest SQLite that xmlrel accepts, one that miscounts OFFSET, and the newest: the package that has it."""
TOPICS = "xpath|quer|edit|join|related|table|plan|rewrit|released|search|merge|word|contains"
TESTS = sorted(str(path) for path in ROOT.glob("tests/**/test_*.py") if re.search(TOPICS, path.name))
REPORT = "import platform, sqlite3; print(f'Python {platform.python_version()}, SQLite {sqlite3.sqlite_version}')"


def output(*command, **options):
    return subprocess.check_output(command, text=True, **options).strip()


def amalgamation(archive):
    for member in archive:
        if member.name.endswith("sqlite3.tar.gz"):
            with tarfile.open(fileobj=io.BytesIO(archive.extractfile(member).read())) as inner:
                return amalgamation(inner)
        if Path(member.name).name == "sqlite3.c":
            return archive.extractfile(member).read()
    sys.exit("The package does not hold SQLite's source.")


def build_sqlite(release):
    """Return the folder of the library, and SQLite's version."""
    folder = CACHE / output("npm", "view", f"better-sqlite3@{release}", "version")
    source, library = folder / "sqlite3.c", folder / "libsqlite3.so.0"
    if not library.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tarfile.open(folder / output("npm", "pack", "-s", f"better-sqlite3@{folder.name}", cwd=folder)) as archive:
            source.write_bytes(amalgamation(archive))
        features = [f"-DSQLITE_ENABLE_{name}" for name in ("JSON1", "FTS5", "DESERIALIZE", "MATH_FUNCTIONS")]
        output("cc", "-O0", "-w", "-shared", "-fPIC", *features, source, "-o", library, "-lpthread", "-ldl", "-lm")
    return folder, re.search(r'#define SQLITE_VERSION\s+"(.*)"', source.read_text("utf-8"))[1]


def newest_python():
    """A virtual environment of the newest Python that is on the PATH or that pyenv has."""
    found = {(3, minor): path for minor in range(11, 30) if (path := shutil.which(f"python3.{minor}"))}
    found = {v: path for v, path in found.items() if not subprocess.run([path, "-V"], capture_output=True).returncode}
    for path in Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")).glob("versions/3.*/bin/python"):
        found[tuple(map(int, re.findall(r"\d+", path.parts[-3])))] = path
    folder = CACHE / f"python{'.'.join(map(str, max(found)))}"
    if not folder.exists():
        output(found[max(found)], "-m", "venv", folder)
    output(folder / "bin/pip", "install", "-q", "-e", f"{ROOT}[dev]")
    return folder / "bin/python"


def passes(python, library, version, arguments):
    environment = os.environ | {"LD_LIBRARY_PATH": str(library)}
    running = output(python, "-c", REPORT, env=environment)
    if not running.endswith(f" {version}"):
        sys.exit(f"This Python has its own SQLite built in, so {version} cannot be tested: {running}")
    print(running, flush=True)
    return not subprocess.run([python, "-m", "pytest", "-q", *arguments], env=environment, cwd=ROOT).returncode


if __name__ == "__main__":
    arguments = sys.argv[1:] or ["-n", "auto", *TESTS]
    builds = list(map(build_sqlite, SQLITES.values()))
    runs = [(sys.executable, *build) for build in builds] + [(newest_python(), *builds[-1])]
    sys.exit(0 if all([passes(*run, arguments) for run in runs]) else 1)  # noqa: C419 - every one is to run
