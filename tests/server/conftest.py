import pytest


@pytest.fixture
def study(tmp_path):
    """An empty study."""
    from tests.studies import make_study

    with make_study(tmp_path / "study") as made:
        yield made
