"""Install the released commits from git, each into a virtual environment of its own under `.venv/released`."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
CACHE = ROOT / ".venv/released"
RELEASES = {"c84ada3": "cluster", "d91c2c4": "archives,arrow,cluster,web"}
"""Each released commit, the oldest first, with the extras that it is installed with."""


def python_of(commit):
    return CACHE / commit / "bin/python"


def install(commit):
    environment = CACHE / commit
    finished = environment / ".installed"
    if finished.exists():
        return
    print(f"Installing {commit} into {environment}", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        archive, source = Path(scratch, "source.zip"), Path(scratch, "source")
        subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
        with zipfile.ZipFile(archive) as files:
            files.extractall(source)
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        wanted = [f"{source}[{RELEASES[commit]}]", "pandas", "polars"]
        # With -I, pip cannot take an xmlrel on PYTHONPATH for the installed one.
        subprocess.run([python_of(commit), "-I", "-m", "pip", "install", "-q", *wanted], check=True)
    finished.touch()


if __name__ == "__main__":
    for released in RELEASES:
        install(released)
