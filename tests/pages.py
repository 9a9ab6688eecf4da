"""A visitor to the pages, with no browser and no socket."""

import html
import re
from unittest import mock

from argon2 import PasswordHasher
from fastapi.testclient import TestClient

from pacewire.access.accounts import create_user
from pacewire.web.app import create_app

PASSWORD = "correct horse battery"


class Visitor(TestClient):
    """`send` and `post` are the client's own, so a form goes by `submit`."""

    csrf = ""

    def look(self, address):
        """The page's words."""
        response = self.get(address)
        assert response.status_code == 200, words(response)
        return words(response)

    def submit(self, address, fields=None, file=None, **options):
        files = file and {"file": ("table.csv", file)}
        return self.post(address, data={"csrf": self.csrf, **(fields or {})}, files=files, **options)

    def do(self, address, fields=None, file=None):
        """The words of the page that an accepted form leads to."""
        response = self.submit(address, fields, file)
        assert response.status_code == 200, words(response)
        return words(response)

    def refused(self, address, fields=None, file=None):
        response = self.submit(address, fields, file)
        assert response.status_code == 400, words(response)
        return words(response)

    def sign_in(self, name, password=PASSWORD, **fields):
        self.cookies.clear()
        self.csrf = csrf_in(self.get("/sign-in"))
        fields = {"name": name, "password": password, **fields}
        response = self.submit("/sign-in", fields, follow_redirects=False)
        if response.status_code == 303:
            self.csrf = csrf_in(self.get("/account"))
        return response


def csrf_in(response):
    return re.search(r'name="csrf" value="(\w+)"', response.text)[1]


def words(response):
    text = re.sub(r"<script.*?</script>|<[^>]*>", " ", response.text, flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def add_quick_user(study, name, role):
    quick = PasswordHasher(time_cost=1, memory_cost=8, parallelism=1)
    with mock.patch("pacewire.study.users.PasswordHasher", return_value=quick):
        create_user(study, name, role, PASSWORD, actor="tester")


def signed_in(study, role="administrator", app=None, **options):
    """A new user, who is named after their role."""
    add_quick_user(study, role, role)
    visitor = Visitor(app or create_app(study), **options)
    assert visitor.sign_in(role).status_code == 303
    return visitor
