"""Run a scenario with a release or with the checkout, and write down all that a user could see of it."""

import hashlib
import json
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import inputs
import pyarrow.parquet
from installing import CACHE, ROOT, python_of
from scenarios import STORES
from support.serving import Client

CHECKOUT = "checkout"
FILES = "(the files that are left)"
"""The last entry of a transcript."""
_LONGEST_KEPT = 30_000
_VARYING = {
    r"xmlrel-released-\w{8}": "FOLDER",
    r" *\b\d[\d,.]* (µs|ms|s)\b": " TIME",
    r"\b\d[\d,.]* [kMG]?B/s": "SPEED",
    r"shard-[0-9a-f]{12}": "SHARD",
}
_OWN_TABLES = re.compile("xmlrel_|sqlite_|alembic_version$|Stamp$")
"""Tables that hold no documents and none of the user's rows."""


def digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


def steady(text):
    """The text without what differs between any two runs. Of a long one, the start and a digest."""
    if len(text) > _LONGEST_KEPT:
        return f"{text[:1000]}… {len(text):,} characters, {digest(text.encode())}"
    for pattern, mark in _VARYING.items():
        text = re.sub(pattern, mark, text)
    return text


def rows_in(path):
    with closing(sqlite3.connect(path)) as connection:
        names = [name for [name] in connection.execute("SELECT name FROM sqlite_schema WHERE type = 'table'")]
        tables = {}
        for name in sorted(name for name in names if not _OWN_TABLES.match(name)):
            cursor = connection.execute(f'SELECT * FROM "{name}"')
            heading = [column[0] for column in cursor.description]
            tables[name] = steady("\n".join([repr(heading), *sorted(map(repr, cursor))]))
        return tables


def files_in(folder, given):
    """What each new file holds. A sharded store's files have chance names, so only its answers are compared."""
    contents = {}
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        name = path.relative_to(folder).as_posix()
        if name in given or (path.parent / "manifest.json").exists():
            continue
        if path.suffix == ".sqlite":
            contents |= {f"{name}: {table}": rows for table, rows in rows_in(path).items()}
        elif path.suffix == ".parquet":
            table = pyarrow.parquet.read_table(path)
            contents[name] = steady(f"{table.schema}\n{table.to_pydict()}")
        else:
            contents[name] = steady(path.read_bytes().decode())
    return contents


def store_digests(folder):
    paths = [*folder.glob("db.sqlite"), *folder.glob("db/*")]
    return {path.name: digest(path.read_bytes()) for path in paths}


class Program:
    """A release or the checkout. What it has once done is kept in `memory`, under a digest of all that went into it."""

    def __init__(self, name, checkout_memory=None):
        self.name = name
        self.environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "XMLREL"))}
        self.environment |= {"COLUMNS": "100", "PYTHONHASHSEED": "0"}
        if name == CHECKOUT:
            self.python, self.memory = sys.executable, checkout_memory
            self.environment["PYTHONPATH"] = str(ROOT)
        else:
            self.python, self.memory = python_of(name), CACHE / name / "results"
        self.memory.mkdir(exist_ok=True)

    @contextmanager
    def folder_with(self, store):
        """Yield a new folder with the input files, and this program's own making of the store."""
        with tempfile.TemporaryDirectory(prefix="xmlrel-released-") as scratch:
            folder = Path(scratch)
            for name, content in inputs_for(store).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(content)
            if store:
                self._add_store(store, folder)
            yield folder

    def _add_store(self, store, folder):
        kept = self.memory / f"store-{key_of(store)}"
        if kept.exists():
            shutil.copytree(kept, folder, dirs_exist_ok=True)
            return
        for line in STORES[store]:
            outcome = self.run(line, folder)
            assert outcome["status"] == 0, outcome
        given = {name.partition("/")[0] for name in inputs_for(store)}
        partial = tempfile.mkdtemp(dir=self.memory)
        shutil.copytree(folder, partial, dirs_exist_ok=True, ignore=lambda *_: given)
        try:
            os.rename(partial, kept)
        except OSError:  # Another test has made it meanwhile.
            shutil.rmtree(partial)

    def remembered(self, key, work):
        kept = self.memory / f"{key}.json"
        if not kept.exists():
            partial = kept.with_suffix(f".{os.getpid()}")
            partial.write_text(json.dumps(work()))
            partial.replace(kept)
        return json.loads(kept.read_text())

    def transcript(self, scenario, writer=None):
        """Each line's outcome, and then the files. `writer` is the program that makes the store, if not this one."""
        writer = writer or self

        def work():
            with writer.folder_with(scenario.store) as folder:
                before, outcomes = store_digests(folder), []
                for line in scenario.lines:
                    outcomes.append((line, self.run(line, folder)))
                if scenario.only_reads:
                    assert store_digests(folder) == before, f"{self.name} changed a store by reading it"
                given = set(inputs_for(scenario.store)) | ({"db.sqlite"} if scenario.only_reads else set())
                return [*outcomes, (FILES, files_in(folder, given))]

        return self.remembered(key_of(scenario.store, scenario.script, writer.name), work)

    def script_output(self, script, *arguments, store=None, writer=None):
        """The JSON that a script of this folder prints."""
        path, writer = Path(__file__).with_name(script), writer or self

        def work():
            with writer.folder_with(store) as folder:
                before = store_digests(folder)
                command = [self.python, "-P", path, *arguments]
                printed = subprocess.check_output(command, cwd=folder, env=self.environment, timeout=1200)
                assert store_digests(folder) == before, f"{self.name} changed a store that was opened read-only"
                return json.loads(printed)

        return self.remembered(key_of(store, path.read_text("utf-8"), *arguments, writer.name), work)

    def run(self, line, folder):
        command, given = [self.python, "-P", "-m", "xmlrel"], b""
        match shlex.split(line):
            case ["!copy", source, target]:
                shutil.copy(folder / source, folder / target)
                return {}
            case ["!delete", name]:
                (folder / name).unlink()
                return {}
            case ["serve", *_] as arguments:
                return self._serve(command + arguments, folder)
            case [*arguments, "<", name]:
                given = (folder / name).read_bytes()
            case arguments:
                pass
        done = subprocess.run(
            command + arguments, input=given, capture_output=True, cwd=folder, env=self.environment, timeout=1200
        )
        return {
            "status": done.returncode,
            "stdout": steady(done.stdout.decode()),
            "stderr": steady(done.stderr.decode()),
        }

    def _serve(self, command, folder):
        """Ask the server a few things, and stop it."""
        with subprocess.Popen(command, cwd=folder, env=self.environment, stdout=subprocess.PIPE, text=True) as server:
            try:
                client = Client(server.stdout.readline().strip())
                answers = [client.ask("outline"), client.ask("query", xpath="//book"), client.ask("count", xpath="//*")]
            finally:
                server.terminate()
        return {"stdout": steady(json.dumps([answer | {"seconds": 0} for answer in answers], indent=0))}


def inputs_for(store):
    return inputs.large_files() if store == "large" else inputs.small_files()


def key_of(store, *texts):
    files = [(name, digest(content)) for name, content in inputs_for(store).items()]
    return digest(repr([Path(__file__).read_bytes(), files, STORES.get(store), texts]).encode())
