import pytest

from tests.system.faults.homes import minute_study


@pytest.fixture
def study(tmp_path):
    with minute_study(tmp_path / "study") as study:
        yield study
