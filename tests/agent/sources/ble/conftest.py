import pytest

from tests.agent.sources.ble.homes import Home
from tests.fakes.bluez import FakeBlueZ


@pytest.fixture
def bluez(monkeypatch):
    with FakeBlueZ() as daemon:
        for name, value in daemon.environment.items():
            monkeypatch.setenv(name, value)
        yield daemon


@pytest.fixture
def home(tmp_path):
    homes = []

    def make(*arguments, **options):
        homes.append(Home(tmp_path, *arguments, **options))
        return homes[-1]

    yield make
    for each in homes:
        each.store.close()
