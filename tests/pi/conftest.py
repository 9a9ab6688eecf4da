import os

import pytest

from tests.pi.home import SERVER_NAME, TAP, home_network
from tests.pi.machine import VirtualPi

# Only `make test-pi` sets this.
INSTALLED_CARD = os.environ.get("PACEWIRE_VIRTUAL_PI")
collect_ignore_glob = [] if INSTALLED_CARD else ["test_*.py"]


@pytest.fixture
def study(tmp_path):
    """Served on the home network."""
    from tests.servers import served
    from tests.studies import make_study

    with (
        home_network(),
        make_study(tmp_path / "study", host=SERVER_NAME, broker="embedded") as study,
        served(study),
    ):
        yield study


@pytest.fixture
def pi(study, tmp_path):
    """With the agent installed, not enrolled, and switched off."""
    with VirtualPi(INSTALLED_CARD, tmp_path / "pi", TAP) as pi:
        yield pi
