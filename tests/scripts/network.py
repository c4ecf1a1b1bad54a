"""Cut machines off a cluster while it works, and require a right answer or an error: `make test-network`.

Each case has a scheduler, two workers and a client in four network namespaces of its own, joined only to each other.
A cut drops packets in silence, as a pulled cable does, and leaves the process running with the store's folder in
reach. Dask's timeouts are left as users have them. It needs Linux, root, iproute2 and nftables.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import xmlrel

FILES, RECORDS = 4, 40_000
"""Each shard's answer takes several pages, so that a cut can come between them."""
NUMBERS = [str(number) for number in range(FILES * RECORDS)]
LONGEST = 300
"""Seconds for a case, after which it counts as a hang."""
LINKS = {"worker1": "192.0.2.{}", "worker2": "198.51.100.{}", "client": "203.0.113.{}"}
SCHEDULER = "tcp://192.0.2.1:8786"
DROP_ALL = """table inet cut {
    chain arriving { type filter hook input priority 0; policy drop; iif lo accept; }
    chain leaving { type filter hook output priority 0; policy drop; oif lo accept; }
}"""
stopping = threading.Event()


class Cluster(ExitStack):
    """Leaving it ends its processes and deletes its namespaces, and with those their links and rules."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.prefix = folder, f"xmlrel-{uuid.uuid4().hex[:8]}-"
        self.deadline, self.workers = time.monotonic() + LONGEST, {}

    def start(self):
        for machine in ("scheduler", *LINKS):
            subprocess.run(["ip", "netns", "add", self.prefix + machine], check=True)
            self.callback(subprocess.run, ["ip", "netns", "delete", self.prefix + machine])
            self.ip(machine, "link set lo up")
        for machine, address in LINKS.items():
            self.ip("scheduler", f"link add {machine} type veth peer name wire netns {self.prefix}{machine}")
            for end, device, host in (("scheduler", machine, 1), (machine, "wire", 2)):
                self.ip(end, f"address add {address.format(host)}/30 dev {device}")
                self.ip(end, f"link set {device} up")
            self.ip(machine, f"route add 192.0.2.1 via {address.format(1)}")
        dask = ["-m", "dask"]
        self.spawn("scheduler", *dask, "scheduler", "--host", SCHEDULER, "--no-dashboard")
        for machine in ("worker1", "worker2"):
            options = ["--host", LINKS[machine].format(2), "--nthreads", "1", "--no-nanny", "--no-dashboard"]
            self.workers[machine] = self.spawn(machine, *dask, "worker", SCHEDULER, *options)
        self.wait(lambda: all("Registered to" in self.output(machine) for machine in self.workers), "the workers")

    def ip(self, machine, command):
        subprocess.run(["ip", "-n", self.prefix + machine, *command.split()], check=True)

    def inside(self, machine, *command):
        return ["ip", "netns", "exec", self.prefix + machine, *command]

    def spawn(self, machine, *arguments):
        with (self.folder / f"{machine}.log").open("w") as log:
            process = subprocess.Popen(
                self.inside(machine, sys.executable, *arguments),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                env=os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            )
        self.enter_context(process)
        self.callback(process.kill)
        return process

    def output(self, machine):
        return (self.folder / f"{machine}.log").read_text()

    def wait(self, condition, what):
        while not (found := condition()):
            assert not stopping.is_set(), "interrupted"
            assert time.monotonic() < self.deadline, f"still waiting for {what} after {LONGEST} s"
            time.sleep(0.02)
        return found

    def cut(self, machine):
        subprocess.run(self.inside(machine, "nft", "-f", "-"), input=DROP_ALL, text=True, check=True)

    def slow_down(self, machine):
        """A page of results then takes over a second to reach it."""
        shaping = f"tc qdisc add dev {machine} root tbf rate 1500kbit burst 16kb latency 200ms"
        subprocess.run(self.inside("scheduler", *shaping.split()), check=True)

    def busy_worker(self, suffix):
        """One that has such a file open."""
        for machine, process in self.workers.items():
            with suppress(OSError):
                if any(os.readlink(link).endswith(suffix) for link in Path(f"/proc/{process.pid}/fd").iterdir()):
                    return machine
        return None

    def ask(self, action):
        return self.spawn("client", os.path.abspath(__file__), action)

    def outcome(self, client):
        """The client's last line. It ends with an exception if it is given a wrong answer."""
        client.stdin.close()
        self.wait(lambda: client.poll() is not None, "the client")
        assert client.returncode == 0 and "Traceback" not in self.output("client"), self.output("client")
        return self.output("client").splitlines()[-1]

    def require_right(self, action):
        outcome = self.outcome(self.ask(action))
        assert outcome == "right", outcome


def load(store):
    assert len(store.load("../in").documents) == FILES


def query(store):
    texts = iter(store.query("//r/@n").texts())
    first = next(texts)
    print("reading", flush=True)
    sys.stdin.read()
    found = [first, *texts]
    assert found == NUMBERS, f"{len(found)} of {len(NUMBERS)} results"
    assert store.query("count(//r)") == len(NUMBERS)


def verify(store):
    """The store holds all of the load, or none."""
    assert store.check() == []
    assert list(store.query("//r/@n").texts()) == (NUMBERS if store.docs() else [])


def be_client(action):
    try:
        with xmlrel.open("corpus", shards=FILES, scheduler=SCHEDULER) as store:
            {"load": load, "query": query, "verify": verify}[action](store)
        print("right")
    except xmlrel.StoreError as error:
        print("error:", " ".join(str(error).split()))


def run_case(folder, action, victims):
    """With a worker left the answer must be right, and otherwise an error."""
    folder.mkdir()
    with Cluster(folder) as cluster:
        cluster.start()
        if action == "query":
            cluster.require_right("load")
        client = cluster.ask(action)
        if action == "query":
            cluster.wait(lambda: "reading" in cluster.output("client"), "the first result")
        suffix = ".part" if action == "load" else ".sqlite"
        busy = cluster.wait(lambda: cluster.busy_worker(suffix) or client.poll() is not None, "a task")
        assert client.poll() is None, f"the client ended before the cut: {cluster.output('client')}"
        for machine in {"a worker": [busy], "both workers": cluster.workers, "the client": ["client"]}[victims]:
            cluster.cut(machine)
        began = time.monotonic()
        outcome = cluster.outcome(client)
        seconds = time.monotonic() - began
        assert outcome.startswith("right" if victims == "a worker" else "error"), outcome
        if action == "load" and outcome != "right":
            assert not (folder / "corpus/manifest.json").exists(), "the failed load left a store"
        if victims == "a worker":
            assert "Remove worker" in cluster.output("scheduler"), "the cut had no effect"
            cluster.workers[busy].kill()
            cluster.require_right("verify")
    return f"after {seconds:.0f} s, {outcome}"


def run_slowly(folder):
    folder.mkdir()
    with Cluster(folder) as cluster:
        cluster.start()
        cluster.require_right("load")
        cluster.slow_down("client")
        began = time.monotonic()
        cluster.require_right("query")
    return f"after {time.monotonic() - began:.0f} s, right"


def main():
    if sys.platform != "linux" or os.geteuid() or not all(map(shutil.which, ("ip", "tc", "nft"))):
        sys.exit("This needs Linux, root, and the commands ip and tc (iproute2) and nft (nftables).")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    cases = [
        (action, victims) for victims in ("a worker", "both workers", "the client") for action in ("load", "query")
    ]
    with tempfile.TemporaryDirectory() as temporary, ThreadPoolExecutor(len(cases) + 1) as pool:
        (sources := Path(temporary, "in")).mkdir()
        for file in range(FILES):
            records = "".join(f'<r n="{n}">text {n}</r>' for n in NUMBERS[file * RECORDS : (file + 1) * RECORDS])
            (sources / f"{file}.xml").write_text(f"<all>{records}</all>")
        futures = {
            f"{victims} cut off during a {action}": pool.submit(run_case, Path(temporary, str(n)), action, victims)
            for n, (action, victims) in enumerate(cases)
        }
        futures["a query over a slow link"] = pool.submit(run_slowly, Path(temporary, "slow"))
        for title, future in futures.items():
            print(f"{title}:", f"FAILED: {error!r}" if (error := future.exception()) else future.result(), flush=True)
    sys.exit(any(future.exception() for future in futures.values()))


if __name__ == "__main__":
    be_client(sys.argv[1]) if sys.argv[1:] else main()
