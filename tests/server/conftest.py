import pytest


@pytest.fixture
def study(tmp_path):
    """An empty study, on the database and broker that `make_study` chooses."""
    from tests.studies import make_study

    with make_study(tmp_path / "study") as made:
        yield made


@pytest.fixture
def sqlite_study(tmp_path):
    """For tests that look at the database's file."""
    from tests.studies import make_study

    with make_study(tmp_path / "study", database="sqlite") as made:
        yield made
