"""The server only reads, answers only its own page, and leaves no work running."""

import http.client
import os
import signal
import socket
import stat
import subprocess
import sys
import time
import webbrowser
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from support.serving import Client, serving

import xmlrel
from xmlrel.web import workers

ENDLESS_SQL = "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r) SELECT {} FROM r"
SLOW = {
    "sql": {"sql": ENDLESS_SQL.format("count(*)")},
    "query": {"xpath": f"//a[matches(concat('{'a' * 60}', .), '^(a|aa)+$')]"},
    "download": {"sql": ENDLESS_SQL.format("n")},
}
"""Parameters with which each of some jobs never ends."""


def small_store(path="db.sqlite"):
    with xmlrel.open(path) as store:
        store.load(b"<r><a>1</a><a>2</a></r>", name="one")
    return path


def until(condition):
    deadline = time.monotonic() + 30
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(small_store(tmp_path_factory.mktemp("served") / "db.sqlite")) as client:
        yield client


@pytest.fixture
def taken(monkeypatch):
    """The process of each request, in order."""
    processes = []
    take = workers.WorkerPool._take

    async def noting(self):
        processes.append(await take(self))
        return processes[-1]

    monkeypatch.setattr(workers.WorkerPool, "_take", noting)
    return processes


def test_nothing_is_given_without_the_token(client):
    for address in ("/", "/api/outline", "/index.html", client.root[:-2] + "/", "/%C3%A9/", f"/x/..{client.root}"):
        response = client.fetch(address)
        assert response.status == 403
        assert client.root[1:-1] not in f"{response.headers}{response.body}"


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:9", 200), ("[::1]:9", 200), ("127.0.0.1.example", 403), ("192.0.2.1", 403), ("a@localhost", 403)],
)
def test_the_host_is_checked(client, host, status):
    assert client.fetch(client.address("names"), Host=host).status == status


def test_every_reply_has_the_policy_and_no_cookie(client):
    for address in ("/", client.root, client.root + "absent", client.address("names"), client.address("download")):
        headers = client.fetch(address).headers
        assert headers["content-security-policy"].startswith("default-src 'none'; script-src 'self';")
        assert (headers["x-content-type-options"], headers["referrer-policy"]) == ("nosniff", "no-referrer")
        assert "set-cookie" not in headers and "access-control-allow-origin" not in headers


def test_it_only_reads_and_only_the_store(client):
    assert client.fetch(client.address("names"), "POST").status == 405
    assert [client.fetch(client.root + name).status for name in ("../app.py", "..%2Fapp.py", "..")] == [404] * 3
    for sql in ("DELETE FROM Element", "ATTACH 'other' AS other", "VACUUM INTO 'copy'"):
        client.ask("sql", 400, sql=sql)
    assert client.ask("count", xpath="//a")["count"] == 2


@pytest.mark.parametrize("job", SLOW)
def test_work_holds_up_no_other_and_ends_with_its_page(client, taken, job):
    with closing(client.begin(client.address(job, **SLOW[job]))):
        [slow] = until(lambda: taken)
        assert client.ask("count", xpath="//a")["count"] == 2
        assert slow.returncode is None
    assert until(lambda: slow.returncode) == -signal.SIGKILL


def test_the_time_limit_and_closing_end_the_work(taken):
    with serving(small_store(), time_limit=0.5) as client:
        assert "time limit of 0.5 s" in client.ask("sql", 504, **SLOW["sql"])["error"]
        assert taken[0].returncode == -signal.SIGKILL
        download = client.begin(client.address("download", **SLOW["download"]))
        response = download.getresponse()
        assert response.read(6) == b"n\n1\n2\n"
    assert taken[1].returncode == -signal.SIGKILL
    response.close()
    download.close()


def test_a_download_that_fails_half_way_does_not_look_whole(client):
    sql = ENDLESS_SQL.format("iif(n < 50000, n, json('{' || n))")
    with pytest.raises(http.client.IncompleteRead):
        client.fetch(client.address("download", sql=sql))


def test_too_many_requests_are_refused_at_once(client, monkeypatch):
    monkeypatch.setattr(workers, "_MAX_BUSY_WORKERS", 0)
    assert "running already" in client.ask("names", 503)["error"]


def test_a_load_meanwhile_is_seen_once_it_is_whole():
    with serving(small_store()) as client:
        with xmlrel.open("db.sqlite") as store, store.transaction():
            store.load(b"<r><a>3</a><new/></r>", name="two")
            assert client.ask("count", xpath="//a")["count"] == 2
        assert client.ask("count", xpath="//a")["count"] == 3
        assert "new" in client.ask("names")["elements"]


def test_the_browser_is_given_a_private_file_and_not_the_token(monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", opened.append)
    with xmlrel.open(small_store()) as store, store.serve(port=0, wait=False) as server:
        [address] = until(lambda: opened)
        page = Path(urlsplit(address).path)
        assert urlsplit(server.url).path[1:-1] not in address and server.url in page.read_text()
        assert [stat.S_IMODE(each.stat().st_mode) for each in (page, page.parent)] == [0o600, 0o700]
    assert not page.parent.exists()


def test_another_host_says_what_it_exposes(monkeypatch):
    class SeemsOpen(socket.socket):
        def getsockname(self):
            return "0.0.0.0", super().getsockname()[1]

    create = socket.create_server
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: SeemsOpen(fileno=create(("127.0.0.1", 0)).detach()))
    with (
        pytest.warns(xmlrel.XmlrelWarning, match="every network.*read all of db.sqlite.*Nothing is encrypted"),
        serving(small_store(), host="0.0.0.0") as client,
    ):
        hosts = (socket.gethostname(), "192.0.2.1:80", "other.example")
        assert [client.fetch(client.root + "absent", Host=host).status for host in hosts] == [404, 404, 403]
        assert client.fetch("/").status == 403


def test_what_cannot_be_served_is_refused(client, store):
    with pytest.raises(xmlrel.UsageError, match="in memory"):
        store.serve()
    with xmlrel.open(small_store()) as saved:
        with pytest.raises(xmlrel.UsageError, match=f"cannot listen on 127.0.0.1, port {client.port}"):
            saved.serve(port=client.port)
        with pytest.raises(xmlrel.UsageError, match="time limit"):
            saved.serve(time_limit=float("nan"))


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "xmlrel.web.server", raising=False)
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    with xmlrel.open(small_store()) as store, pytest.raises(xmlrel.UsageError, match=r"xmlrel\[web\]"):
        store.serve()


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_command_prints_its_address_and_no_worker_outlives_it(ending, tmp_path):
    command = [sys.executable, "-m", "xmlrel", "serve", small_store(), "--port", "0", "--no-open"]
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": os.environ | {"TMPDIR": str(scratch)}}
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            client = Client(process.stdout.readline().strip())
            assert client.url.startswith("http://127.0.0.1:")
            with closing(client.begin(client.address("query", **SLOW["query"]))):
                client.ask("count", xpath="//a")
                process.send_signal(ending)
                _, said = process.communicate(timeout=30)  # The workers share this pipe, so it ends only with them.
        finally:
            process.kill()
    assert said == "Serving db.sqlite, read-only. Ctrl-C stops.\n"
    assert list(scratch.iterdir()) == []
