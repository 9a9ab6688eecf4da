import pytest

from tests.fakes.bluez import FakeBlueZ


@pytest.fixture
def bluez(monkeypatch):
    with FakeBlueZ() as daemon:
        for name, value in daemon.environment.items():
            monkeypatch.setenv(name, value)
        yield daemon
