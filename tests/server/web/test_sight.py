"""Every route, table and format, as a user who is blinded and held to a site.

A new route is walked without being listed. It passes by reading the study from `visit.study`.
"""

import datetime as dt
import io
import re

import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa

from pacewire.access import accounts, tokens
from pacewire.alerts.call_list import read_alerts
from pacewire.alerts.upkeep import update
from pacewire.analyses.inputs import characteristics, save_characteristics, save_contacts
from pacewire.cohort.ties import Tie
from pacewire.exports import table_names
from pacewire.exports.downloads import FILE_FORMATS
from pacewire.participants.lifecycle import add_note
from pacewire.store.schema import metadata, utc_now
from pacewire.store.sight import HIDDEN_TEXT, Blinded, Sight
from pacewire.store.tables import notes, participants
from pacewire.store.trial_tables import allocations
from pacewire.web.app import create_app
from pacewire_agent.errors import InputError
from tests.pages import Visitor, signed_in, words
from tests.server.web.test_access import EXAMPLES, guarded_routes
from tests.studies import ACTOR, Pi, day, eventually, exported
from tests.trials import join

# Nothing else on any page has these words.
PEOPLE = {"P01": ("Near", "Quokka"), "P02": ("Near", "Wombat"), "Stranger7": ("Faraway", "Quokka")}
ARMS, OTHER_SITE = "quokka|wombat", "stranger7|faraway"


@pytest.fixture
def app(study):
    for name, (site, arm) in PEOPLE.items():
        pi = Pi(study, name)
        pi.send_days([day(number) for number in range(30)])
        pi.status(battery_percent=5)
        with study.store.writing() as db:
            place = sa.update(participants).filter_by(study_id=name).values(site=site)
            person = db.scalar(place.returning(participants.c.id))
            db.execute(sa.insert(allocations).values(participant_id=person, arm=arm))
        add_note(study, name, f"Likes being in the {arm.lower()} group.", actor=ACTOR)
    arms = {name: arm for name, (_, arm) in PEOPLE.items()}
    save_characteristics(study, {"Study arm": arms, "sex": dict.fromkeys(PEOPLE, "female")}, actor=ACTOR)
    save_contacts(study, [Tie("P01", "Stranger7", 3), Tie("P01", "P02", 2)], actor=ACTOR)
    update(study, utc_now() + dt.timedelta(days=3))
    app = create_app(study)
    yield app
    app.state.analyses.forget()


def limited(study, app, **limits):
    visitor = signed_in(study, "coordinator", app)
    accounts.set_limits(study, "coordinator", **{"site": None, "blinded": False} | limits, actor=ACTOR)
    return visitor


def text_of(response):
    if response.content.startswith(b"PAR1"):
        return str(pq.read_table(io.BytesIO(response.content)).to_pylist())
    return f"{response.headers} {response.text}"


def everything_shown(visitor):
    """Each request with its answer."""
    for route in guarded_routes(visitor.app):
        method, path = route.split()
        if method == "GET":
            yield route, visitor.get(path.format(**EXAMPLES))
    for table in table_names():
        yield table, visitor.get(f"/api/v1/{table}")
        for style in ("csv", "parquet"):
            yield f"{table} as {style}", visitor.submit("/exports", {"table": table, "format": style})
    for style in FILE_FORMATS:
        yield style, visitor.submit("/exports", {"format": style})
    for route in guarded_routes(visitor.app):
        if route.startswith("POST"):
            yield route, visitor.submit(route.split()[1].format(**EXAMPLES))


@pytest.mark.parametrize(
    ("limits", "secrets"),
    [
        ({"blinded": True}, ARMS),
        ({"site": "near"}, OTHER_SITE),
        ({"site": "Near", "blinded": True}, f"{ARMS}|{OTHER_SITE}"),
    ],
)
def test_no_route_tells_what_is_out_of_sight(study, app, limits, secrets):
    seen = ""
    for asked, response in everything_shown(limited(study, app, **limits)):
        assert response.status_code < 500, asked
        seen += (text := text_of(response))
        assert not re.search(secrets, text, re.IGNORECASE), asked
    assert "P02" in seen


def test_the_walk_would_notice(study, app):
    seen = "".join(text_of(response) for _, response in everything_shown(limited(study, app)))
    assert all(word in seen for word in ("Quokka", "Wombat", "Stranger7"))


def test_somebody_at_another_site_can_be_neither_read_nor_changed(study, app):
    def contents():
        with study.store.reading() as db:
            personal = (table for table in metadata.sorted_tables if "participant_id" in table.c)
            return [db.execute(sa.select(table)).all() for table in (participants, *personal)]

    visitor, alert = limited(study, app, site="Near"), read_alerts(study, participant="Stranger7")[0]["id"]
    before, theirs = contents(), EXAMPLES | {"participant": "Stranger7", "alert": alert}
    form = {
        "csrf": visitor.csrf,
        "text": "x",
        "first": "2024-01-02",
        "reason": "ill",
        "days": 3,
        "sure": "yes",
    }
    for route in guarded_routes(app):
        method, path = route.split()
        if "{participant}" in path or "{alert}" in path:
            response = visitor.request(method, path.format(**theirs), data=form if method == "POST" else None)
            assert response.status_code in (400, 403, 404), route
    assert "outside your site" in visitor.refused("/enrol", {"participant": "Stranger7"})
    assert contents() == before
    visitor.do("/enrol", {"participant": "P03"})
    assert "P03" in visitor.look("/cohort")


def test_replacing_a_table_reaches_no_further_than_the_users_site(study, app):
    limited(study, app, site="Near").do(
        "/analyses/tables/characteristics", {"replace": "yes"}, b"participant,sex\nP01,male\nP02,female\n"
    )
    assert characteristics(study)["sex"] == {"P01": "male", "P02": "female", "Stranger7": "female"}


def test_a_filter_cannot_widen_a_sight_or_probe_an_arm(study, app):
    blind = study.seen_by(Sight("Near", blinded=True))
    for probe in ({"arm": "Quokka"}, {"arm": "None such"}, {"fields": {"study-arm": "x"}}):
        with pytest.raises(Blinded):
            exported(blind.only(**probe), "participants")
    with pytest.raises(InputError, match="Near alone"):
        blind.only(site="Faraway")
    chosen = study.only(arm="quokka", fields={"Sex": "Female"})
    assert [row["participant"] for row in exported(chosen, "participants")] == ["P01", "Stranger7"]


def test_an_arm_is_hidden_however_its_words_are_joined(study):
    join(study, "A", {0: 500}, arm="Usual care")
    join(study, "B", {0: 500}, arm="B")
    telling = ["In usual-care now", "code usual_care_2", "usual\ncare", "UsualCare", "arm_b", "Group B."]
    harmless = ["Unusual careers", "Plan B", "An arm brace"]
    for text in telling + harmless:
        add_note(study, "A", text, actor=ACTOR)
    with study.seen_by(Sight(blinded=True)).store.reading() as db:
        seen = db.scalars(sa.select(notes.c.text).order_by(notes.c.id)).all()
    assert seen == [HIDDEN_TEXT] * len(telling) + harmless


def test_a_token_has_its_own_limits_and_its_makers(study, app):
    def told(token):
        reader = Visitor(app, headers={"Authorization": f"Bearer {token}"})
        return "".join(reader.get(f"/api/v1/{table}").text for table in table_names()).lower()

    limited(study, app)
    own = tokens.make_token(study, "own", actor="admin", site="Near", blinded=True)
    kept = tokens.make_token(study, "kept", actor="coordinator")
    assert "p01" in told(own) and not re.search(f"{ARMS}|{OTHER_SITE}", told(own))
    assert "quokka" in told(kept)
    accounts.set_limits(study, "coordinator", site=None, blinded=True, actor=ACTOR)
    assert not re.search(ARMS, told(kept))


def test_an_administrator_cannot_be_limited(study, app):
    admin = signed_in(study, app=app)
    assert "cannot be blinded" in admin.refused("/users/limits", {"user": "admin", "blinded": "yes"})
    assert "cannot be blinded" in admin.refused(
        "/users", {"name": "x", "role": "administrator", "site": "Near"}
    )
    admin.do("/users", {"name": "x", "role": "read-only", "blinded": "yes"})
    assert "cannot be blinded" in admin.refused("/users/role", {"user": "x", "role": "administrator"})


@pytest.mark.slow
def test_a_report_is_made_for_its_reader_alone(study, app):
    admin, visitor = signed_in(study, app=app), limited(study, app, site="Near", blinded=True)
    for reader in (admin, visitor):
        reader.look("/analyses")
        eventually(lambda reader=reader: not reader.get("/analyses/progress").json()["running"], 300)
    report = visitor.submit("/analyses/report")
    assert report.status_code == 200 and "fault in Pacewire" not in words(report)
    assert not re.search(f"{ARMS}|{OTHER_SITE}", words(report), re.IGNORECASE)
    assert words(admin.submit("/analyses/report")) != words(report)
