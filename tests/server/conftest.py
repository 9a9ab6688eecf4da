import os

import pytest


@pytest.fixture(scope="session")
def postgresql_url():
    from tests.postgresql import postgresql_server

    with postgresql_server() as url:
        yield url


@pytest.fixture
def study(tmp_path, request):
    """An empty study: on SQLite, or on PostgreSQL when PACEWIRE_TEST_DATABASE=postgresql."""
    from tests.postgresql import empty_database
    from tests.studies import make_study

    database = None
    if os.environ.get("PACEWIRE_TEST_DATABASE") == "postgresql":
        database = empty_database(request.getfixturevalue("postgresql_url"))
    with make_study(tmp_path / "study", database=database) as made:
        yield made


@pytest.fixture
def sqlite_study(tmp_path):
    """For tests that look at the database's file."""
    from tests.studies import make_study

    with make_study(tmp_path / "study") as made:
        yield made
