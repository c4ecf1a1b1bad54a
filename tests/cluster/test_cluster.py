"""Sharded stores, on a real scheduler and two worker processes on loopback."""

import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import tarfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from support import additions
from support.generators import Expressions, document, seeds
from support.oracle import exported, same
from support.processes import children, has_ended, records, wait_until

import xmlrel
from xmlrel.cluster import localize, runner
from xmlrel.cluster.manifest import read_manifest


class Cluster:
    def __init__(self, client):
        self.client, self.workers = client, {}

    def fill(self):
        while len(self.workers) < 2:
            arguments = [sys.executable, "-c", runner._START, self.client.scheduler.address, *sys.path]
            process = subprocess.Popen(arguments, stdin=subprocess.PIPE)
            self.workers[process.pid] = process
        wait_until(lambda: len(self.client.nthreads()) == 2)

    def kill(self, pid):
        with self.workers.pop(pid) as process:
            process.kill()
        wait_until(lambda: len(self.client.nthreads()) == len(self.workers))

    def with_open(self, suffix):
        """A worker that has such a file open."""
        for pid in self.workers:
            if any(os.path.realpath(link).endswith(suffix) for link in Path(f"/proc/{pid}/fd").iterdir()):
                return pid
        return None


@pytest.fixture(scope="module")
def running():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=0, silence_logs=50, **options) as scheduler,
        Client(scheduler, set_as_default=False) as client,
    ):
        yield (cluster := Cluster(client))
        for pid in list(cluster.workers):
            cluster.kill(pid)


@pytest.fixture
def cluster(running):
    running.fill()
    return running


def write_files(documents, folder="in"):
    Path(folder).mkdir()
    for number, xml in enumerate(documents):
        Path(folder, f"{number}.xml").write_bytes(xml)
    return folder


@pytest.fixture
def pair(cluster):
    """A sharded store and a single one, after the same loads and removals."""
    rng = random.Random(1)
    write_files([document(rng, size=20, namespaces=True) for _ in range(7)])
    with tarfile.open("more.tar", "w") as archive:
        archive.add(write_files([document(rng, size=20) for _ in range(5)], "more"))
    with xmlrel.open("corpus", shards=3, scheduler=cluster.client) as sharded, xmlrel.open(":memory:") as single:
        for store in (sharded, single):
            store.load("in")
            store.load("more.tar")
            store.load(b"<a xmlns:only='urn:here'><only:b k='1'>2</only:b></a>")
            store.load("in/2.xml", replace=True)
            store.remove("in/4.xml")
        yield sharded, single


def shown(result):
    if isinstance(result, xmlrel.Values):
        return list(result.texts()), result.count(), [type(item) for item in result.limit(2)]
    if not isinstance(result, xmlrel.NodeSet):
        return result
    return (
        [(node.document, node.order, node.path, node.text) for node in result],
        result.count(),
        list(result.limit(3).markup()),
    )


def test_the_folder_holds_ordinary_stores_without_wal(pair):
    sharded, single = pair
    assert (sharded.docs(), sharded.check()) == (single.docs(), [])
    files = list(Path("corpus").glob("shard-*"))
    assert len(files) == 3
    for file in files:
        with xmlrel.open(file) as shard, closing(sqlite3.connect(file)) as connection:
            assert set(shard.docs()) < set(single.docs())
            assert connection.execute("PRAGMA journal_mode").fetchone() == ("delete",)


def test_answers_equal_a_single_stores(pair):
    sharded, single = pair
    xpaths = [
        "//b",
        "/",
        "(//b)[last()]",
        "(//b)[7]/..",
        "(//a | //c)[position() > 30][@k][2]",
        "(//b)[position() < last() - 3]",
        "//only:b",
        "count(//b) div count(/)",
        "sum(//@k[. > 0])",
        "not(//none)",
        "name((//*)[40])",
        "//c = count(/) - 11",
        "//b[. = //c]",
        "string(//c)",
    ]
    for xpath in xpaths:
        assert same(shown(sharded.query(xpath)), shown(single.query(xpath))), xpath
    chosen = {"documents": ["in/6.xml", "in/0.xml"], "variables": {"v": "1"}}
    assert shown(sharded.query("(//*[@k != $v])[last()]", **chosen)) == shown(
        single.query("(//*[@k != $v])[last()]", **chosen)
    )
    for xpath in ("//b = //c", "(//b)[position() mod 2 = 0]/@k = 1"):
        with pytest.raises(xmlrel.UnsupportedError, match="the shards"):
            sharded.query(xpath)


def test_random_expressions_are_answered_alike_or_refused(pair):
    sharded, single = pair
    answered = 0
    for seed in seeds(40):
        xpath = Expressions(random.Random(seed), like_lxml=False).top().replace("namespace::", "attribute::")
        try:
            result = shown(sharded.query(xpath))
        except xmlrel.UnsupportedError:
            continue
        answered += 1
        assert same(result, shown(single.query(xpath))), xpath
    assert answered > 30


FORUM = {
    "one.xml": '<a k="x" n="1" href="two.xml"><b k="y" n="2.5">x</b><a k="x y" d="2015-01-01"><b n="10"/></a></a>',
    "two.xml": '<b k="y" e="1.5E3"><a k="" n="2">y</a><b k=" y,x,">1</b><a k="x" t="2014-12-31T23:45:00Z"/></b>',
    "other.xml": '<a k="1" d="2024-02-29"><b k="x" n="-3" href="one.xml">x</b><a e="2">y</a></a>',
}


@pytest.fixture
def forum(cluster):
    """Two shards and a single store. The first and last documents share a shard, so the shards' nodes interleave."""
    with xmlrel.open("corpus", shards=2, scheduler=cluster.client) as sharded, xmlrel.open(":memory:") as single:
        additions.load(single, FORUM | {"two.xml": f"<!--{'larger' * 20_000}-->{FORUM['two.xml']}"})
        for name in FORUM:
            sharded.load(name)
        homes = [entry.shard for entry in read_manifest(Path("corpus")).documents]
        assert homes[0] != homes[1] and homes[2] == homes[0]
        yield sharded, single


def test_additions_to_xpath_see_all_the_shards(forum):
    sharded, single = forum
    for xpath in [
        "distinct-values(//@k)",
        "distinct-values(//@k)[last()]",
        "string-join(//*/concat(position(), '/', last(), name()), ' ')",
        "(min(//@n), max(//@n), avg(//@n))",
        "max(//none)",
        "//*/generate-id()",
        "//*/path()",
        "base-uri((//a)[3])",
        "//*/tokenize(@k, ',')",
        "//* except (//a)[position() > 2]",
        "//*[@n] intersect doc('two.xml')//*",
        "if (count(//a) > 3) then //b else //a",
        "//*[@k = collection()//b/@k]",
        "//*[not(@k = doc('two.xml')//a/@k)]",
        "//*[@n = max(collection()//@n)]",
        "//*[@n = collection()//*/count(*)]",
        "//*[@k = current()/*/@k]",
        "doc('one.xml')//*[@k = doc('other.xml')//@k]",
        "//@k = doc('two.xml')//@k",
    ]:
        assert additions.items(sharded.query(xpath)) == additions.items(single.query(xpath)), xpath
    for xpath in ("count(/)", "collection()//b", "//*[@k = doc('two.xml')//@k]", "doc('two.xml')//a | //b"):
        assert shown(sharded.query(xpath, documents="o*")) == shown(single.query(xpath, documents="o*")), xpath
    columns = ["position()", "last()", "generate-id()", "count(collection()//a)", "far[]=doc('two.xml')//@k"]
    assert list(sharded.table("//*", columns)) == list(single.table("//*", columns))
    assert list(sharded.values("//@k")) == list(single.values("//@k"))


def test_a_join_is_answered_within_a_shard_and_refused_across_them(forum, monkeypatch):
    sharded, single = forum
    near = {"n[]": "doc('other.xml')//*[@k = current()/@k]/@n"}
    assert list(sharded.table("doc('one.xml')//a", near)) == [{"n": ["-3"]}, {"n": []}]
    first = sharded.query("/*").first()
    assert list(first.query(near["n[]"]).texts()) == ["-3"]
    for across in (
        lambda: list(sharded.table("//a", near)),
        lambda: list(sharded.table("doc('one.xml')//a", ["collection()//*[@k = current()/@k]"])),
        lambda: list(sharded.query("//*/doc(@href)")),
        lambda: first.query("count(collection())"),
    ):
        with pytest.raises(xmlrel.UnsupportedError, match="into a single store"):
            across()
    monkeypatch.setattr(localize, "MOST_VALUES", 2)
    with pytest.raises(xmlrel.UnsupportedError, match="more than 2 values"):
        list(sharded.query("//a[@k = collection()//@k]"))
    for store in (sharded, single):
        with pytest.raises(xmlrel.XPathError, match=r"absent\.xml"):
            list(store.query("doc('absent.xml')"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_additions_are_answered_alike_or_refused(forum):
    sharded, single = forum
    answered = []

    @settings(max_examples=settings().max_examples // 2)
    @given(st.booleans().flatmap(lambda top: st.tuples(st.just(top), additions.expressions("any", at_top=top))))
    def compare(drawn):
        at_top, (xpath, _) = drawn

        def ask(store):
            return (
                additions.items(store.query(xpath))
                if at_top
                else list(store.table("//*", {"all[]": xpath, "one": xpath}))
            )

        try:
            found = ask(sharded)
        except xmlrel.UnsupportedError:
            answered.append(False)
        else:
            answered.append(True)
            assert found == ask(single)

    compare()
    assert answered.count(True) > answered.count(False)


def test_the_other_commands_equal_a_single_stores(pair):
    def everything(store):
        with warnings.catch_warnings(record=True, action="always") as caught:
            tables = [
                list(store.table("//b", {"first": "*", "all[]": "*", "far": "//only:b"})),
                store.table("//a").columns,
            ]
        return (
            tables[0],
            sorted(tables[1]),
            [str(warning.message) for warning in caught if warning.category is xmlrel.SeveralMatchesWarning],
            sorted((each.path, each.namespace, each.count, each.occurs) for each in store.paths()),
            [exported(store, each) for each in store.docs()],
            [[node.order for node in found] for found in store.match("//a~>b")],
            store.hints("//bb"),
        )

    sharded, single = pair
    assert everything(sharded) == everything(single)
    for refused in (
        lambda: sharded.sql("SELECT 1"),
        lambda: sharded.delete("//b"),
        lambda: sharded.table("//b", into="t"),
    ):
        with pytest.raises(xmlrel.UnsupportedError, match="a sharded store cannot"):
            refused()


def test_a_failed_load_changes_nothing(pair):
    sharded, _ = pair
    before = sorted(Path("corpus").iterdir()), Path("corpus/manifest.json").read_text()
    write_files([b"<good/>", b"<bad>"], "mixed")
    for source, message in (("mixed", r"mixed/1\.xml:1:"), ("more.tar", "--replace"), ("in/0.xml", "--replace")):
        with pytest.raises(xmlrel.LoadError, match=message):
            sharded.load(source)
    assert (sorted(Path("corpus").iterdir()), Path("corpus/manifest.json").read_text()) == before
    report = sharded.load(["mixed", "in"], skip_bad=True)
    assert (report.documents, len(report.skipped), sharded.check()) == (["mixed/0.xml", "in/4.xml"], 7, [])


def test_a_missing_or_swapped_shard_is_an_error(pair):
    sharded, _ = pair
    first, second, _ = Path("corpus").glob("shard-*")
    first.write_bytes(second.read_bytes())
    assert "not those that the manifest lists" in sharded.check()[0]
    first.unlink()
    for use in (
        lambda: sharded.query("count(//b)"),
        sharded.docs,
        sharded.paths,
        sharded.check,
        lambda: xmlrel.open("corpus"),
    ):
        with pytest.raises(xmlrel.StoreError, match=f"{first.name} is missing"):
            use()


def test_a_worker_killed_during_a_load_loses_and_duplicates_nothing(cluster):
    write_files([records(15_000)] * 4)
    with xmlrel.open("corpus", shards=2, scheduler=cluster.client) as store, ThreadPoolExecutor() as pool:
        store.load(b"<earlier/>")
        loading = pool.submit(store.load, "in")
        victim = wait_until(lambda: cluster.with_open(".part-journal"))
        with xmlrel.open("corpus", scheduler=cluster.client, timeout=0.1) as other:
            assert len(other.docs()) == 1
            with pytest.raises(xmlrel.StoreError, match="busy"):
                other.remove("document-1")
        cluster.kill(victim)
        assert len(loading.result().documents) == 4
        assert (store.query("count(//r)"), store.query("count(/*)"), store.check()) == (60_000, 5, [])
    assert sorted(path.suffix for path in Path("corpus").iterdir()) == [".db", ".json", ".lock", ".sqlite", ".sqlite"]


def test_a_worker_killed_during_a_query_loses_and_duplicates_nothing(cluster):
    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        store.load(records(45_000))
        ids = store.query("//r/@id").texts()
        found = [next(ids)]
        cluster.kill(cluster.with_open(next(Path("corpus").glob("shard-*")).name))
        assert [*found, *ids] == list(map(str, range(45_000)))


def test_a_limit_asks_only_the_first_shard(cluster, monkeypatch):
    with xmlrel.open("corpus", shards=3, scheduler=cluster.client) as store:
        store.load(write_files([records(50)] * 3))
        submitted, submit = [], runner.Runner.submit
        monkeypatch.setattr(runner.Runner, "submit", lambda *a, **k: submitted.append(a) or submit(*a, **k))
        assert (list(store.query("//a").limit(2).texts()), len(submitted)) == (["text 0", "text 1"], 1)


def test_the_commands_with_a_scheduler(cluster, run):
    scheduler = ["--scheduler", cluster.client.scheduler.address]
    run("load", "-", "--db", "corpus", "--shards", 2, *scheduler, input="<a>", status=1)
    assert not Path("corpus").exists()
    run("load", "-", "--multi", "--db", "corpus", "--shards", 2, *scheduler, input="<a>1</a><a>2</a><a>3</a>")
    run("remove", "corpus", "document-1#2", *scheduler)
    assert run("query", "corpus", "/a", *scheduler).stdout == "<a>1</a>\n<a>3</a>\n"
    assert (
        json.loads(run("query", "corpus", "(/a)[2]", "--format", "jsonl", *scheduler).stdout)["document"]
        == "document-1#3"
    )
    assert "first of 1 shards" in run("explain", "corpus", "/a").stdout


def test_without_a_scheduler_an_unguarded_script_uses_this_machine_and_leaves_no_process():
    write_files([records(10)] * 3)
    script = """
import sys, xmlrel, xmlrel.cluster.runner
store = xmlrel.open("corpus", shards=2)
store.load("in")
xmlrel.cluster.runner._WORTH_PROCESSES = 0
print(store.query("count(//r)"), flush=True)
sys.stdin.read()
"""
    Path("script.py").write_text(script)
    with subprocess.Popen(
        [sys.executable, "script.py"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline() == b"30.0\n"
        workers = children(process.pid)
        process.kill()
        assert process.stderr.read() == b""
    assert len(workers) == os.cpu_count()
    wait_until(lambda: all(map(has_ended, workers)))


def test_loading_the_folder_around_a_store_keeps_other_writers_out():
    os.chdir(write_files([b"<a/>"], "data"))
    refusals = []

    def second_writer(*_):
        script = "import xmlrel; xmlrel.open('corpus', timeout=0).remove('first')"
        refusals.append(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr)

    with xmlrel.open("../data/corpus", shards=1) as store:
        store.load(b"<first/>", name="first")
        os.link("corpus/write.lock", "lock.xml")
        assert store.load(".", progress=second_writer).ignored == 5
        assert "is busy" in refusals[0]
        assert (store.query("count(/*)"), store.check()) == (2, [])


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"")])
def test_a_shard_that_is_lost_before_the_commit_fails_the_load(cluster, harm):
    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        store.load(b"<first/>")
        with pytest.raises(xmlrel.StoreError, match="went missing"):
            store.load(b"<second/>", progress=lambda *_: [harm(file) for file in Path("corpus").glob("*.part")])
        assert (store.query("count(/*)"), store.check()) == (1, [])


def test_a_result_that_takes_over_a_second_to_fetch_arrives(cluster):
    class Slow:
        def __reduce__(self):
            __import__("time").sleep(1.2)
            return str, ("here",)

    with closing(running := runner.Runner(cluster.client)):
        running.prepare(0)
        assert running.result(running.submit(Slow))[0] == "here"


def test_descriptors_are_read_by_the_client(cluster):
    Path("a.xml").write_text("<a/>")
    reader, writer = os.pipe()
    os.write(writer, b"<b/>")
    os.close(writer)
    with open("a.xml") as file, open(reader), xmlrel.open("corpus", shards=2, scheduler=cluster.client) as store:
        store.load([f"/dev/fd/{file.fileno()}", f"/dev/fd/{reader}"])
        assert list(store.query("/*").markup()) == ["<a/>", "<b/>"]


@pytest.mark.parametrize("error", [TimeoutError(110, "late"), sqlite3.OperationalError("the user's own")])
def test_an_exception_from_progress_is_raised_as_it_was(cluster, error):
    def progress(*_):
        raise error

    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        with pytest.raises(type(error)) as raised:
            store.load(b"<a/>", progress=progress)
        assert (raised.value, store.docs()) == (error, [])


@pytest.fixture
def idle():
    """A scheduler without workers."""
    with LocalCluster(n_workers=0, silence_logs=50, scheduler_kwargs={"dashboard": False}, **runner._LOOPBACK) as idle:
        yield idle


def test_a_signal_handlers_timeout_ends_the_wait_for_a_task(idle, monkeypatch):
    def too_late(*_):
        raise TimeoutError("the user's own")

    result = runner.Runner.result
    monkeypatch.setattr(runner.Runner, "result", lambda *a: signal.setitimer(signal.ITIMER_REAL, 0.1) and result(*a))
    before = signal.signal(signal.SIGALRM, too_late)
    try:
        with xmlrel.open("corpus", shards=1, scheduler=idle.scheduler_address) as store:
            with pytest.raises(TimeoutError, match="own"):
                store.load(b"<a/>")
            assert store.docs() == []
    finally:
        signal.signal(signal.SIGALRM, before)


def test_a_scheduler_that_is_gone_is_a_store_error_in_every_call(cluster, idle):
    with xmlrel.open("corpus", shards=1, scheduler=cluster.client) as store:
        store.load(b"<a/>")
    with (
        Client(idle.scheduler_address, set_as_default=False, timeout=1) as client,
        xmlrel.open("corpus", scheduler=client) as store,
    ):
        idle.close()
        for use in (
            lambda: store.query("count(/a)"),
            lambda: list(store.query("/a")),
            lambda: list(store.table("/a", ["."])),
            lambda: list(store.match("/a")),
            lambda: store.load(b"<b/>"),
            store.check,
        ):
            with pytest.raises(xmlrel.StoreError, match="scheduler"):
                use()


def test_closing_leaves_no_file_open_and_ends_the_results():
    with xmlrel.open("corpus", shards=1) as store:
        store.load(records(25_000))
        earlier = store.query("/all").first()
        store.load(b"<b/>")
        assert store.paths()
        ids = store.query("//r/@id").texts()
        next(ids)
    assert not [link for link in Path("/proc/self/fd").iterdir() if "corpus" in os.path.realpath(link)]
    for use in (lambda: list(ids), lambda: earlier.text, lambda: store.load(b"<c/>")):
        with pytest.raises(xmlrel.StoreError, match="closed"):
            use()


def test_after_a_fork_the_store_is_opened_again():
    script = """
import os, signal, xmlrel
store = xmlrel.open("corpus", shards=1)
store.load(b"<old/>")
store.query("count(/*)")
if not os.fork():
    signal.alarm(20)
    try:
        store.query("count(/*)")
    except xmlrel.StoreError as error:
        print(error)
    store.close()
    with xmlrel.open("corpus") as again:
        again.load(b"<new/>")
        print(again.query("count(/*)"), flush=True)
    os._exit(0)
os.wait()
print(store.query("count(/*)"))
store.close()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "corpus was opened before a fork; open it again in this process\n2.0\n2.0\n", done.stderr


def test_a_name_that_an_archive_holds_twice_is_reported_once(cluster):
    with tarfile.open("twice.tar", "w") as archive:
        for xml in ("<old><b/></old>", "<new/>"):
            Path("a.xml").write_text(xml)
            archive.add("a.xml")
    with xmlrel.open("corpus", shards=2, scheduler=cluster.client) as store:
        report = store.load("twice.tar", replace=True)
        assert (report.documents, report.elements, store.query("name(/*)")) == (["twice.tar/a.xml"], 1, "new")
