import pytest

from tests.pages import signed_in


@pytest.fixture
def admin(study):
    with signed_in(study) as visitor:
        yield visitor


@pytest.fixture
def coordinator(study):
    with signed_in(study, "coordinator") as visitor:
        yield visitor
