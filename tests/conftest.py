import pytest

import xmlrel


@pytest.fixture
def store():
    with xmlrel.open(":memory:") as store:
        yield store


@pytest.fixture(params=["sql", "stream"])
def engine(request):
    return request.param


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
