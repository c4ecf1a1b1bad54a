"""Large streams are parsed by the second process, and read only by the thread that loads them."""

import gzip
import io
import threading
import zipfile
from pathlib import Path

import pytest
from support.oracle import texts

import xmlrel
from xmlrel.shredding import job, stream_relay, worker

LONG = b"<r>" + b"<a>t</a>" * 30_000 + b"</r>"


class WatchedStream(io.BytesIO):
    """A stream that records which threads read it. It gives short reads, and any `failure` in place of its end."""

    def __init__(self, data, failure=None):
        super().__init__(data)
        self.failure = failure
        self.threads = set()

    def read(self, size=-1):
        self.threads.add(threading.get_ident())
        data = super().read(min(size, 999))
        if not data and self.failure:
            raise self.failure
        return data


@pytest.fixture(autouse=True)
def only_in_a_second_process(monkeypatch):
    """Make small streams count as large, and make a job fail if it runs in this process."""
    monkeypatch.setattr(worker, "_MIN_BYTES_FOR_A_PROCESS", 100_000)
    monkeypatch.setattr(stream_relay, "_BLOCK_BYTES", 5000)
    monkeypatch.delattr(job.ShredJob, "run")


def test_streams_bytes_and_files_keep_their_order(store):
    Path("file.xml").write_bytes(b"<r>file</r>")
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("in.xml", "<r>zip</r>")
    long = WatchedStream(LONG)
    unread = WatchedStream(b"<r></wrong>" + LONG)
    sources = [WatchedStream(b"<r>short</r>"), long, "file.xml", unread, gzip.compress(b"<r>gz</r>"), zipped.getvalue()]
    assert len(store.load(sources, skip_bad=True).skipped) == 1
    assert texts(store, "/r") == ["short", "t" * 30_000, "file", "gz", "zip"]
    assert long.threads == {threading.get_ident()}
    assert not long.closed
    assert unread.tell() < len(LONG)


@pytest.mark.parametrize(
    ("failure", "kind", "message"),
    [(OSError(5, "Input/output error"), xmlrel.LoadError, "input: Input/output error"), (KeyError("k"), KeyError, "k")],
)
def test_a_stream_that_fails_loads_nothing(store, failure, kind, message):
    with pytest.raises(kind, match=message):
        store.load(WatchedStream(LONG, failure))
    assert store.docs() == []
