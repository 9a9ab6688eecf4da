"""A Pi with no network, whose records go by USB stick."""

import shutil

import pytest
from click.testing import CliRunner

from pacewire.cli import main as pacewire
from pacewire.ingest.parcels import receipts_file, take_parcels
from pacewire.participants import lifecycle, remote
from pacewire_agent.agent import stick as agent_stick
from pacewire_agent.protocol.parcels import Parcel, seal_parcel
from pacewire_agent.store.folder import StateFolder, read_enrolment
from tests.servers import served
from tests.studies import ACTOR, Pi
from tests.system.faults.homes import DAY, Home, minute_study, until


@pytest.fixture
def stick(tmp_path):
    (folder := tmp_path / "stick").mkdir()
    return folder


@pytest.fixture
def home(study, tmp_path):
    return Home(study, tmp_path, days=5)


def visit(home, stick):
    """Returns the file that the Pi wrote. The agent is the test's own, as if it were running."""
    with home.agent() as agent, agent.folder.lock(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(agent_stick.time, "sleep", lambda _: agent_stick.answer(agent))
        agent_stick.carry(agent.folder, read_enrolment(home.config), stick)
    return max(stick.glob("*.records"), key=lambda path: path.stat().st_mtime_ns).read_bytes()


def upload(study, stick, content):
    (row,) = take_parcels(study, {"a.records": content}, actor=ACTOR)
    (stick / f"pacewire ({len(list(stick.iterdir()))}).receipts").write_bytes(receipts_file(study))
    return row


def state(home):
    with home.agent() as agent:
        return agent.store.outbox.backlog(), agent.settings


def everything(study):
    with study.store.reading() as db:
        return [db.exec_driver_sql(f"SELECT * FROM {name}").all() for name in ("days", "devices", "link_use")]


def test_records_go_out_and_receipts_and_settings_come_back_though_a_stick_is_lost(study, home, stick):
    home.live(DAY + 600)
    visit(home, stick)
    home.live(DAY)
    assert upload(study, stick, visit(home, stick))["stored"] == state(home)[0] == 5
    remote.change_settings(study, {"measures": {"quantiles": 9}}, actor=ACTOR)
    remote.recompute(study, actor=ACTOR)
    home.live()
    for _ in range(3):
        upload(study, stick, visit(home, stick))
    assert home.on_server() == home.undisturbed() and state(home)[0] == 0
    assert len(home.days_on_server()[0].quantile_minutes) == 9
    assert not any(b"P01" in path.read_bytes() for path in stick.iterdir())


def test_old_files_change_nothing_on_either_side(study, home, stick, tmp_path):
    home.live(DAY + 600)
    remote.change_settings(study, {"measures": {"quantiles": 9}}, actor=ACTOR)
    upload(study, stick, first := visit(home, stick))
    old_receipts = receipts_file(study)
    remote.change_settings(study, {"measures": {"quantiles": 4}}, actor=ACTOR)
    home.live(DAY)
    upload(study, stick, second := visit(home, stick))
    before = everything(study)
    for again in (first, second):
        assert "taken before" in upload(study, stick, again)["remark"]
    assert everything(study) == before
    visit(home, stick)
    on_the_pi = state(home)
    (other := tmp_path / "other").mkdir()
    (other / "old.receipts").write_bytes(old_receipts)
    visit(home, other)
    assert state(home) == on_the_pi and on_the_pi[1].measures.quantiles == 4


def test_a_stick_that_the_network_has_overtaken_undoes_nothing(study, home, stick, monkeypatch):
    home.live(DAY + 600)
    with monkeypatch.context() as patch:
        yesterday = agent_stick.time.time() - 86_400
        patch.setattr("pacewire_agent.host.clock.now", lambda: yesterday)
        late = visit(home, stick)
    home.live()
    with served(study):
        home.sync()
    days, (device,), _ = everything(study)
    upload(study, stick, late)
    visit(home, stick)
    assert everything(study)[0] == days and everything(study)[1][0].status_at == device.status_at
    assert state(home)[0] == 0


def test_days_in_a_pocket_are_not_a_wrong_clock(study, home, stick, monkeypatch):
    last_week = agent_stick.time.time() - 7 * 86_400
    monkeypatch.setattr("pacewire_agent.host.clock.now", lambda: last_week)
    upload(study, stick, visit(home, stick))
    assert everything(study)[1][0].clock_error_minutes == 0


def test_what_is_altered_or_is_anothers_is_refused_both_ways(study, home, stick, tmp_path):
    home.live(DAY)
    content, broker = visit(home, stick), read_enrolment(home.config).broker
    altered = content[:200] + (b"B" if content[200:201] == b"A" else b"A") + content[201:]
    neighbour = Pi(study, "P02").login.encode()
    for bad in (altered, content[:-40], content.replace(broker.login.encode(), neighbour), b"", b"\xff" * 99):
        assert upload(study, stick, bad)["remark"].startswith("Refused")
    with minute_study(tmp_path / "other") as other:
        assert "another study" in upload(other, stick, content)["remark"]
    assert not home.days_on_server()
    (stick / "turned.receipts").write_bytes(content.replace(b"-records-", b"-receipts-"))
    (stick / "forged.receipts").write_bytes(
        seal_parcel(Parcel(2**40, 0, ()), "receipts", broker.login, "guess")
    )
    (stick / "folder.receipts").mkdir()
    (stick / f"{broker.login}.txt.part").symlink_to(home.config)
    visit(home, stick)
    assert (stick / f"{broker.login}.txt").read_text().count("was passed over") == 2 and state(home)[0] == 2
    assert read_enrolment(home.config).broker == broker
    home.get_a_new_pi()
    assert "replaced" in upload(study, stick, content)["remark"]


def test_an_erasure_goes_by_stick_and_its_confirmation_comes_back(study, home, stick):
    home.live(DAY)
    content = visit(home, stick)
    lifecycle.erase(study, "P01", actor=ACTOR)
    assert upload(study, stick, content)["stored"] == 0
    upload(study, stick, visit(home, stick))
    assert not (home.state / "agent.db").exists() and lifecycle.erasures(study)[0]["state"] == "wiped"


def test_one_stick_takes_an_erasure_to_two_pis_with_one_file(study, home, stick, tmp_path):
    with minute_study(tmp_path / "elsewhere") as elsewhere:
        stray = Home(elsewhere, tmp_path / "stray", days=5)
    stray.study, stray.config = study, home.config
    carried = [visit(each, stick) for each in (home, stray)]
    lifecycle.erase(study, "P01", actor=ACTOR)
    take_parcels(study, {f"{n}.records": content for n, content in enumerate(carried)}, actor=ACTOR)
    (stick / "both.receipts").write_bytes(receipts_file(study))
    for each in (home, stray):
        visit(each, stick)
        assert not (each.state / "agent.db").exists()


@pytest.mark.slow
def test_the_real_commands_with_the_agent_running_and_stopped(study, home, stick):
    def carry_to_server():
        result = CliRunner().invoke(pacewire, ["carry", str(study.folder), str(stick)])
        assert result.exit_code == 0, result.output

    folder, enrolment = StateFolder(home.state), read_enrolment(home.config)
    home.live()
    with home.running():
        until(home.all_stored)
        assert "10 records" in agent_stick.carry(folder, enrolment, stick)
    carry_to_server()
    assert home.on_server() == home.undisturbed()
    shutil.rmtree(home.feed)
    assert agent_stick.carry(folder, enrolment, stick).startswith("0 records")
