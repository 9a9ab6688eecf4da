import datetime as dt
import re
from unittest import mock

import pytest
from fastapi.openapi.models import OpenAPI

from pacewire.access.tokens import make_token
from pacewire.store.schema import utc_now
from pacewire.web.app import create_app
from pacewire_agent.console.output import plain
from tests.pages import Visitor
from tests.studies import ACTOR, day, exported, fill

JSON_TYPES = {
    str: "string",
    int: "integer",
    float: "number",
    bool: "boolean",
    list: "array",
    type(None): "null",
}


@pytest.fixture
def program(study):
    fill(study, {"007": [day(0, 0), day(1, None, wear_minutes=0, valid=False), day(2)], "B": [day(1)]})
    token = make_token(study, "script", 30, actor=ACTOR)
    return Visitor(create_app(study), headers={"Authorization": f"Bearer {token}"})


def test_the_rows_are_the_exports_own_and_the_read_is_audited(study, program):
    rows = program.get("/api/v1/days").json()["rows"]
    assert rows == [{name: plain(value) for name, value in row.items()} for row in exported(study, "days")]
    assert [row["steps"] for row in rows[:2]] == [0, None]
    assert exported(study, "audit")[-1]["actor"] == "script (token)"


def test_filters_and_pages(program):
    def days(**query):
        reply = program.get("/api/v1/days", params=query).json()
        return [row["participant"] + row["date"][-3:] for row in reply["rows"]], reply["next_offset"]

    assert days(participant="007", **{"from": "2024-01-02"}) == (["007-02", "007-03"], None)
    assert days(to="2023-01-01") == ([], None)
    assert days(limit=2) == (["007-01", "007-02"], 2)
    assert days(limit=2, offset=2) == (["007-03", "B-02"], None)


def test_a_long_table_is_one_json_document(study, program):
    fill(study, {"C": map(day, range(1100))})
    assert len(program.get("/api/v1/days?participant=C").json()["rows"]) == 1100


@pytest.mark.parametrize(
    ("address", "status", "said"),
    [
        ("days?participant=X", 404, "not in this study"),
        ("weather", 404, "no such table"),
        ("days?from=soon", 400, "from"),
        ("days?limit=0", 400, "limit"),
        ("days?participent=007", 400, "no parameter 'participent'"),
        ("participants?from=2024-01-01", 400, "no parameter 'from'"),
    ],
)
def test_a_bad_request_is_explained_in_json(program, address, status, said):
    response = program.get(f"/api/v1/{address}")
    assert response.status_code == status and said in response.json()["error"]


def test_a_token_only_reads_the_api_and_only_until_it_expires(program):
    assert program.post("/api/v1/days").status_code == 405
    assert program.get("/cohort", follow_redirects=False).status_code == 303
    with mock.patch("pacewire.access.tokens.utc_now", return_value=utc_now() + dt.timedelta(days=31)):
        assert program.get("/api/v1/study").status_code == 401


def test_every_reply_is_as_the_openapi_document_says(program):
    document = program.get("/api/v1/openapi.json").json()
    OpenAPI.model_validate(document)
    checked = 0
    for path, item in document["paths"].items():
        schema, reply = (
            item["get"]["responses"]["200"]["content"]["application/json"]["schema"],
            program.get(path).json(),
        )
        assert list(reply) == list(schema["properties"]), path
        for row in reply.get("rows", ()):
            columns = schema["properties"]["rows"]["items"]["properties"]
            assert list(row) == list(columns)
            assert all(JSON_TYPES[type(value)] in columns[name]["type"] for name, value in row.items()), path
            checked += 1
    assert checked >= 6


def test_a_token_is_shown_once_and_can_be_revoked(admin):
    token = re.search(r"pw_[\w-]+", admin.do("/tokens", {"name": "report", "days": "30"}))[0]
    program = Visitor(admin.app, headers={"Authorization": f"Bearer {token}"})
    assert program.get("/api/v1/study").json()["people"] == 0
    assert token not in (page := admin.look("/tokens")) and "last used just now" in page
    admin.do("/tokens/revoke", {"token": "report"})
    assert program.get("/api/v1/study").status_code == 401
