"""One large file, shared among the workers by ranges of its bytes."""

import gzip
import io
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from lxml import etree
from support.clusters import record_submitted_tasks
from support.oracle import exported
from support.processes import wait_until

import xmlrel
from xmlrel.cluster import runner
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.split import ranges, record_scanner

# Dask's threads draw random numbers while Hypothesis is drawing.
pytestmark = pytest.mark.filterwarnings("ignore:Do not use the `random` module")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
PROLOG = """<?xml version="1.0"?>\n<!--<r>--><!DOCTYPE top [<!ENTITY e "<r>é</r>"><!ATTLIST r d CDATA "v">]><?p <r>?>"""
NOISE = st.sampled_from(
    ["", "\n", "é>", "<![CDATA[</r><r>]]>", "<!--<r/></g><r>-->", "<?p </r><r/>?>", "&e;", "<rr/>", '<x a="/>"/>']
)


def markup(name, attributes, content):
    end_tag = f"</{name} >" if "\n" in attributes else f"</{name}>"
    return f"<{name}{attributes}>{content}{end_tag}"


def element(names, children):
    attributes = st.sampled_from(["", ' k="1"', " k='>2'\n", ' xmlns:p="urn:p" p:k="3"'])
    return st.builds(markup, st.sampled_from(names), attributes, st.lists(children, max_size=4).map("".join))


CONTENT = st.recursive(NOISE | st.just("<r/>"), lambda below: element("rrgx", below), max_leaves=12)
DOCUMENTS = st.lists(CONTENT | element("r", CONTENT), min_size=4, max_size=10).map(
    lambda parts: f"{PROLOG}<top xmlns:q='urn:q'>{''.join(parts)}</top><!--end-->".encode()
)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            processes=False,
            protocol="tcp://",
            worker_dashboard_address=None,
            silence_logs=50,
            **LOOPBACK,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def store(client):
    with xmlrel.open("corpus", shards=3, scheduler=client) as store:
        yield store


@pytest.fixture
def submitted(monkeypatch):
    return record_submitted_tasks(monkeypatch)


def records(count, text="x"):
    return ("<top>\n" + "".join(f'<r n="{n}">{text}</r>\n' for n in range(count)) + "</top>\n").encode()


def source(kind, xml):
    if kind == "stream":
        return io.BytesIO(xml)
    Path(kind).write_bytes(gzip.compress(xml) if kind.endswith(".gz") else xml)
    return kind


def canonical(xml):
    return etree.tostring(etree.fromstring(xml.encode() if isinstance(xml, str) else xml).getroottree(), method="c14n")


KINDS = ["a.xml", "a.xml.gz", "stream"]


@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(DOCUMENTS, st.sampled_from(["a.xml", *KINDS]), st.sampled_from(["r", "/top/*", "g/r"]), st.integers(1, 120))
def test_pieces_hold_what_the_whole_does(store, xml, kind, path, size):
    report = store.load(source(kind, xml), name="a", split=path, split_size=size, replace=True)
    assert [each.name for each in store.docs()] == [f"a#{n + 1}" for n in range(len(report.documents))]
    with xmlrel.open(":memory:") as whole:
        whole.load(xml, name="a")
        for query in (path if path[0] == "/" else "//" + path, "//comment()", "//text()"):
            assert [node.xml for node in store.query(query)] == [node.xml for node in whole.query(query)]
        assert canonical(exported(store, "a")) == canonical(exported(whole, "a"))


@settings(max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(DOCUMENTS, st.integers(1, 9))
def test_the_scan_cuts_between_each_two_records(xml, block):
    xml = xml[xml.index(b"<top") :].replace(b"&e;", b"")
    file = io.BytesIO(xml)
    options = ReadOptions(split="r")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(record_scanner, "_READ_BYTES", block * block)
        cuts = list(record_scanner.RecordScanner(file.read, record_scanner.Cut(0), options, "utf-8").cuts())
    outermost = "//r[not(ancestor::r)]"
    assert len(cuts) == max(len(etree.fromstring(xml).xpath(outermost)) - 1, 0)
    for before, cut in enumerate(cuts, 1):
        assert len(etree.fromstring(xml[: cut.offset] + cut.end_tags()).xpath(outermost)) == before
        assert etree.fromstring(b"".join(cut.ancestors) + xml[cut.offset :]) is not None


def test_right_guesses_need_no_scan(store, submitted):
    report = store.load(source("a.xml", records(300)), split="r", split_size=500)
    assert submitted == ["load_range"] * 3
    assert len(report.documents) > 6
    assert [int(n) for n in store.query("//r/@n").texts()] == list(range(300))


def test_a_wrong_guess_costs_only_its_own_range(store, submitted):
    trap = b"<![CDATA[" + b"<r/>" * 300 + b"]]>"
    xml = records(300).replace(b'<r n="100">', trap + b'<r n="100">')
    store.load(source("a.xml", xml), split="r", split_size=500)
    assert sorted(submitted) == ["find_cut", *["load_range"] * 4]
    assert store.query("count(//r)") == 300


def test_records_keep_their_own_ancestors_where_those_change(store, submitted, monkeypatch):
    monkeypatch.setattr(ranges, "_SAMPLE_BYTES", 300)
    groups = "".join(f'<g n="{n}">' + f'<r g="{n}"/>' * 200 + "</g>" for n in range(4))
    store.load(source("a.xml", f"<top>{groups}</top>".encode()), split="r", split_size=2000)
    assert submitted[:3] == ["load_range"] * 3
    assert "find_cut" in submitted
    assert store.query("count(//r[@g = ../@n])") == store.query("count(//r)") == 800


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize(("fault", "newline"), [(b"&nbsp;", b"\n"), (b"</x>", b""), (b"<", b""), (b"<r>", b"\n")])
def test_the_first_fault_is_placed_in_the_original_and_nothing_is_kept(store, kind, fault, newline):
    xml = records(90, "é").replace(b"\n", newline)
    xml = b"<?xml version='1.0'?>\n" + re.sub(rb'(n="(50|80)">)', lambda m: m[1] + fault, xml)
    with xmlrel.open(":memory:") as whole, pytest.raises(xmlrel.LoadError) as expected:
        whole.load(source(kind, xml))
    with pytest.raises(xmlrel.LoadError) as error:
        store.load(source(kind, xml), split="r", split_size=400)
    assert str(error.value).split(" ")[0] == str(expected.value).split(" ")[0]
    assert not store.docs()


def test_a_compressed_file_that_ends_early_is_an_error(store):
    Path("a.xml.gz").write_bytes(gzip.compress(records(40, "x" * 50_000))[:-6])
    with pytest.raises(xmlrel.LoadError, match=r"truncated.*recover=True"):
        store.load("a.xml.gz", split="r", split_size=500_000)
    assert not store.docs()


def test_few_runs_of_a_stream_wait_on_disk(store, monkeypatch):
    run_files = []
    submit = runner.Runner.submit

    def counting_submit(self, task, job, pieces):
        run_files.append(pieces[0].file)
        assert sum(map(os.path.exists, run_files)) <= 4
        return submit(self, task, job, pieces)

    with monkeypatch.context() as patch:
        patch.setattr(runner.Runner, "submit", counting_submit)
        store.load(io.BytesIO(records(100)), split="r", split_size=150)
    assert len(run_files) > 8
    assert store.query("count(//r)") == 100


@pytest.mark.parametrize("kind", ["a.xml", "stream"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16", "shift_jis"])
def test_any_encoding_is_split(store, kind, encoding):
    text = "ゾ" if encoding == "shift_jis" else "é"
    declaration = f'<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>'
    xml = declaration + records(40, f"<![CDATA[{text}]>]]>").decode()
    report = store.load(source(kind, xml.encode(encoding)), split="r", split_size=500)
    assert len(report.documents) > 1
    assert any("one worker" in note for note in report.notes) == (encoding in ("utf-16", "shift_jis"))
    assert list(store.query("//r").texts()) == [text + "]>"] * 40


def test_small_files_keep_their_places_and_a_bad_large_one_is_skipped_whole(store):
    bad = records(300).replace(b'"290">', b'"290"><')
    files = {"a.xml": records(1), "b.xml": records(300), "c.xml": bad, "d.xml": records(2)}
    report = store.load([source(*each) for each in files.items()], split="r", split_size=2000, skip_bad=True)
    assert [reason.split(" ")[0] for reason in report.skipped] == ["c.xml:292:14:"]
    assert [int(n) for n in store.query("//r/@n").texts()] == [0, *range(300), 0, 1]
    assert store.check() == []


def test_replace_and_sync_act_on_all_the_pieces_and_the_word_index_is_kept(store):
    options = {"split": "r", "split_size": 300}
    store.load(source("a.xml", records(100)), **options)
    store.index()
    with pytest.raises(xmlrel.LoadError, match=r"already has a document a\.xml;"):
        store.load("a.xml", **options)
    store.load(source("a.xml", records(60, "old")), replace=True, **options)
    assert store.query("count(//r)") == 60
    store.load(source("a.xml", records(50, "new")), sync=True, **options)
    assert store.query("count(//r)") == len(list(store.search("new", limit=None))) == 50
    for shard in Path("corpus").glob("shard-*"):
        with xmlrel.open(shard, readonly=True) as single:
            assert single._backend.has_word_index()
    assert not store.load("a.xml", sync=True, **options).documents
    store.load("a.xml", replace=True)
    assert [each.name for each in store.docs()] == ["a.xml"]


@pytest.mark.parametrize("kind", ["a.xml", "stream"])
def test_what_is_left_out_is_as_in_the_whole(store, kind):
    xml = b"<top>" + b"<g> <r/> <r/> </g><x><r/><r/></x><g>text<r/> <r/> </g>" * 4 + b"</top>"
    store.load(source(kind, xml), name="a", split="r", split_size=1, strip_space=True, drop="x")
    expected = "<top>" + "<g><r/><r/></g><g>text<r/> <r/> </g>" * 4 + "</top>"
    assert canonical(exported(store, "a")) == canonical(expected)


@pytest.mark.parametrize("kind", KINDS)
def test_a_path_that_matches_nothing_is_noted(store, kind):
    report = store.load(source(kind, records(50)), split="nope", split_size=100)
    assert len(report.documents) == 1
    assert "matched nothing" in report.notes[0]


@pytest.mark.skipif(sys.platform != "linux", reason="it looks in /proc")
def test_the_range_of_a_killed_worker_is_loaded_again():
    def is_writing(process):
        return any(os.path.realpath(link).endswith(".part") for link in Path(f"/proc/{process.pid}/fd").iterdir())

    with (
        LocalCluster(n_workers=0, silence_logs=50, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = [sys.executable, "-c", runner._WORKER_PROGRAM, client.scheduler.address, *sys.path]
        with (
            subprocess.Popen(command, stdin=subprocess.PIPE) as victim,
            subprocess.Popen(command, stdin=subprocess.PIPE),
            xmlrel.open("corpus", shards=2, scheduler=client) as store,
            ThreadPoolExecutor(1) as pool,
        ):
            wait_until(lambda: len(client.nthreads()) == 2)
            load = pool.submit(store.load, source("a.xml", records(100_000)), split="r", split_size=200_000)
            wait_until(lambda: is_writing(victim))
            victim.kill()
            load.result()
            assert store.query("count(//r)") == 100_000
