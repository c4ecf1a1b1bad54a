"""Ask a server of the test's own, on loopback."""

import http.client
import json
from contextlib import closing, contextmanager
from urllib.parse import urlencode, urlsplit

import xmlrel


@contextmanager
def serving(path, **options):
    with (
        xmlrel.open(path, readonly=True) as store,
        store.serve(port=0, open_browser=False, wait=False, **options) as server,
    ):
        yield Client(server.url)


class Client:
    def __init__(self, url):
        self.url, self.port, self.root = url, urlsplit(url).port, urlsplit(url).path

    def begin(self, address, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request(method, address, headers=headers)
        return connection

    def fetch(self, address, method="GET", **headers):
        with closing(self.begin(address, method, **headers)) as connection:
            response = connection.getresponse()
            response.body = response.read()
            return response

    def address(self, job, **parameters):
        return f"{self.root}api/{job}?{urlencode(parameters, doseq=True)}"

    def ask(self, job, status=200, **parameters):
        response = self.fetch(self.address(job, **parameters))
        assert response.status == status, response.body
        return json.loads(response.body)
