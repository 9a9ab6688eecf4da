import io
import json
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata

import pytest
import yaml
from click.testing import CliRunner
from packaging.requirements import Requirement
from starlette.datastructures import FormData

from pacewire import backups
from pacewire.cli import main
from pacewire.participants.lifecycle import erase
from pacewire.participants.remote import change_settings
from pacewire.releases.building import Sources, agent_wheel, unpinned
from pacewire.releases.keys import public_half
from pacewire.releases.offers import offer_release, pi_versions
from pacewire.releases.shelf import held_releases
from pacewire.study import Study
from pacewire.web.sent_forms import SentForms
from pacewire_agent import __version__
from pacewire_agent.card.wifi import Network, Wifi, parse_wifi
from pacewire_agent.errors import InputError
from pacewire_agent.protocol.messages import Kind, decode_control, encode_control, encode_message
from pacewire_agent.protocol.updates import DEFAULT_TARGET, Piece, PieceRequest, UpdateReport, digest
from tests.pages import signed_in, words
from tests.releases import PROJECT, SECRET_KEY, hold, later_version, project_copy, small_release, small_wheel
from tests.studies import ACTOR, Pi

NEXT = later_version()
PASSWORD = "correct \\ wifi #1"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    return small_release(tmp_path_factory.mktemp("release"), NEXT, targets=[DEFAULT_TARGET])


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["release", *map(str, arguments)])
    assert result.exit_code == status, result.output
    return result


@pytest.mark.parametrize("target", ["3.11-aarch64", "3.13-aarch64"])
def test_the_pins_meet_all_that_the_agent_needs(target):
    pins = Sources.of().pins
    needed = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]["dependencies"]
    for name, version in (pin.split("==") for pin in pins):
        # What another version needs says nothing of the pinned one. Building a release checks every wheel.
        found = next(iter(metadata.distributions(name=name)), None)
        needed += (found.requires or []) if found and found.version == version else []
    assert unpinned(needed, pins, target) == []
    assert all(len(Requirement(pin).specifier) == 1 for pin in pins)


def test_a_dependency_that_only_the_pis_python_needs_is_noticed(tmp_path):
    needs = ['extras>=4; python_version < "3.12"', 'windows-only; sys_platform == "win32"']
    with pytest.raises(InputError, match=r"would lack extras>=4[^,]*$"):
        small_release(tmp_path, NEXT, targets=["3.11-aarch64"], requires=needs)


def test_the_agents_wheel_is_the_same_each_time_and_runs_without_the_server(tmp_path):
    name, content = agent_wheel(Sources.of())
    assert agent_wheel(Sources.of(project_copy(tmp_path, __version__))) == (name, content)
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    assert "pacewire_agent/deploy/install.sh" in names and not any(n.startswith("pacewire/") for n in names)
    (tmp_path / name).write_bytes(content)
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-compile", "--quiet"]
    subprocess.run([*pip, "--target", tmp_path / "site", tmp_path / name], check=True)
    assert (tmp_path / "site/bin/pacewire-agent").exists()


def test_from_a_new_key_to_an_offer_by_the_commands(study, tmp_path):
    first, second, old = (Pi(study, name) for name in ("P1", "P2", "P3"))
    project = project_copy(tmp_path / "project", NEXT)
    (project / "deploy/pi/requirements.txt").write_text("ballast==1.0\n")
    options = ["--project", project, "--wheels", small_wheel(tmp_path / "index", "ballast", "1.0").parent]
    key = tmp_path / "our.key"
    assert "inside a study" in run("key", study.folder / "key", status=1).output
    run("key", key)
    assert "already" in run("key", key, status=1).output and key.stat().st_mode & 0o077 == 0
    assert "not a secret" in run("build", tmp_path / "r", "--key", f"{key}.pub", *options, status=1).output
    assert "stays off the server" in run("fetch", study.folder, "--key", key, status=1).output
    run("build", tmp_path / "r", "--key", key, *options)
    assert "does not hold" in run("offer", study.folder, NEXT, "--all", status=1).output
    run("add", study.folder, tmp_path / "r")
    secret = key.read_text().split()[-1].encode()
    assert not any(secret in path.read_bytes() for path in study.folder.rglob("*") if path.is_file())

    def offered():
        versions = {first: __version__, second: __version__, old: "0.1.0"}
        return [bool(pi.status(agent_version=version).release) for pi, version in versions.items()]

    run("offer", study.folder, NEXT, "P1")
    assert offered() == [True, False, False]
    run("offer", study.folder, NEXT, "--all")
    assert offered() == [True, True, False] and first.status(agent_version=NEXT).release is None
    rows = [json.loads(line) for line in run("pis", study.folder, "--format", "jsonl").stdout.splitlines()]
    assert [(row["version"], row["update"]) for row in rows] == [
        (NEXT, "done"),
        (__version__, "waiting"),
        ("0.1.0", "by-hand"),
    ]
    run("offer", study.folder, "none", "--all")
    assert offered() == [False, False, False]


def test_the_study_takes_no_altered_release_no_other_key_and_offers_no_unsigned_one(study, built, tmp_path):
    hold(study, built)
    with pytest.raises(InputError, match="not the study's release key"):
        hold(study, small_release(tmp_path / "other", later_version(2), key=bytes(32)))
    with pytest.raises(InputError, match="must be alike"):
        hold(study, small_release(tmp_path / "same", NEXT, targets=["3.11-aarch64"]))
    hold(study, unsigned := small_release(tmp_path / "unsigned", later_version(3), key=None))
    with pytest.raises(InputError, match="not signed"):
        offer_release(study, later_version(3), None, actor=ACTOR)
    next(unsigned.glob("ballast*")).write_bytes(b"other")
    with pytest.raises(InputError, match="missing or altered"):
        hold(study, unsigned)


def test_a_pi_gets_pieces_only_of_what_it_is_offered(study, built):
    wheel = hold(study, built).targets[DEFAULT_TARGET][0]
    offered, other = Pi(study, "P1"), Pi(study, "P2")
    offer_release(study, NEXT, ["P1"], actor=ACTOR)

    def piece(pi, sha256):
        answer = pi.send_bytes(encode_message(Kind.FETCH, 1, encode_control(PieceRequest(sha256, 0))))
        return answer and decode_control(answer.body, Piece).content

    assert len(piece(offered, wheel.sha256)) == 16_000
    assert piece(other, wheel.sha256) == piece(offered, "0" * 64) == b""
    assert piece(offered, "../keys/study.secret") is None
    erase(study, "P1", actor=ACTOR)
    assert piece(offered, wheel.sha256) == b""


def test_offers_survive_a_restore_and_the_wheels_can_be_added_again(study, built, tmp_path):
    hold(study, built)
    Pi(study, "P1")
    offer_release(study, NEXT, ["P1"], actor=ACTOR)
    backup = backups.back_up(study, tmp_path / "backup.zip", actor=ACTOR)
    backups.restore(tmp_path / "moved", backup, database="sqlite:///study.db", actor=ACTOR)
    with Study.open(tmp_path / "moved") as moved:
        assert pi_versions(moved)[0]["offered"] == NEXT and not held_releases(moved)[0].whole
        hold(moved, built)
        assert held_releases(moved)[0].whole


def test_an_administrator_offers_and_follows_a_release_on_the_pages(study, built):
    hold(study, built)
    pi, _ = Pi(study, "P1"), Pi(study, "P2")
    with signed_in(study) as admin:
        assert "No study ID" in admin.refused("/releases", {"version": NEXT, "whom": "some"})
        admin.refused("/releases", {"version": NEXT, "whom": "some", "people": "P1\nP9"})
        assert pi.status(agent_version=__version__).release is None
        admin.do("/releases", {"version": NEXT, "whom": "some", "people": "P1"})
        number = pi.status(agent_version=__version__).release.number
        pi.status(
            agent_version=__version__, update=UpdateReport(number, "undone", "It <b>kept</b> stopping.")
        )
        assert f"{NEXT} Went back It <b>kept</b> stopping. P2 Not known" in admin.look("/releases")
        assert "Offered to all" in admin.do("/releases", {"version": NEXT, "whom": "all"})
        assert "Went back" not in admin.look("/releases")


def test_the_bundle_has_all_that_a_card_needs_and_the_server_keeps_no_wifi_password(study, built, caplog):
    caplog.set_level("DEBUG")
    pi, address = Pi(study, "P1"), "/participants/P1/bundle"
    change_settings(study, {"link": {"metered": True}}, "P1", actor=ACTOR)
    form = {"country": "de", "network-1": "Home", "password-1": PASSWORD, "network-3": "Open"}
    with signed_in(study, "coordinator") as visitor:
        assert "pacewire release fetch" in visitor.look(address)
        visitor.refused(address, form)
        hold(study, built)
        refusal = visitor.submit(address, form | {"country": ""})
        assert "two-letter code" in words(refusal) and "correct" not in refusal.text
        bundle = zipfile.ZipFile(io.BytesIO(visitor.submit(address, form).content))
        alone = visitor.submit("/participants/P1/wifi-file", form).text
    assert bundle.testzip() is None and bundle.read("pacewire-wifi.txt").decode() == alone
    assert parse_wifi(alone) == Wifi("DE", (Network("Home", PASSWORD), Network("Open")))
    assert tomllib.loads(bundle.read("P1.toml").decode())["broker"]["login"] == pi.login
    assert bundle.read("pacewire/release-key.pub").decode().strip() == public_half(SECRET_KEY)
    assert all(yaml.safe_load(bundle.read(name)) for name in ("user-data", "meta-data", "network-config"))
    sums = dict(line.split()[::-1] for line in bundle.read("pacewire/SHA256SUMS").decode().splitlines())
    assert {"first-boot", "metered", "deploy/install.sh", "wheels/ballast-1.0-py3-none-any.whl"} < set(sums)
    assert sums == {name: digest(bundle.read(f"pacewire/{name}")) for name in sums}
    kept = b"".join(path.read_bytes() for path in study.folder.rglob("*") if path.is_file())
    assert b"wifi #1" not in kept and "wifi #1" not in caplog.text


def test_a_form_kept_over_an_expired_login_holds_no_wifi_password():
    forms, boxes = SentForms(), {"network-1": "Home", "password-1": PASSWORD, "proxy": "http://a:b@proxy"}
    key = forms.keep("someone", "/participants/P1/bundle", FormData(boxes))
    assert forms.unsent("someone", key).boxes == [("network-1", "Home")]
