import shutil

import msgspec
import pytest
import sqlalchemy as sa

from pacewire.participants.lifecycle import erase
from pacewire.releases.offers import offer_release
from pacewire.releases.shelf import wheel_path
from pacewire.store.release_tables import releases
from pacewire_agent import __version__
from pacewire_agent.errors import LinkError
from pacewire_agent.protocol.updates import (
    ReleaseOffer,
    ReleaseRefused,
    digest,
    read_manifest,
    write_manifest,
)
from pacewire_agent.updates import fetching
from pacewire_agent.updates.installation import own_target
from tests.releases import SECRET_KEY
from tests.studies import ACTOR


@pytest.fixture
def release(built):
    return read_manifest((built / "manifest").read_bytes())


def own_wheel(release):
    return release.targets[own_target()][0]


def test_only_the_wheel_that_changed_is_fetched_and_our_own_costs_under_500_kb(pi, release):
    assert pi.contact() == (None, None)
    pi.offer()
    before = pi.wire.wire_bytes
    assert pi.contact() == ("building", None) and (pi.state / "update/ready.json").exists()
    spent = pi.wire.wire_bytes - before
    # A tenth is left for TLS and TCP/IP.
    assert own_wheel(release).size < spent < min(own_wheel(release).size + 10_000, 450_000)


def test_a_changed_dependency_is_fetched_even_under_its_old_name(pi, release):
    next((pi.installation.proven / "wheels").iterdir()).write_bytes(b"another")
    pi.offer()
    assert pi.contact()[0] == "building"
    assert pi.wire.wire_bytes > sum(wheel.size for wheel in release.wheels)


def test_a_download_resumes_where_the_link_or_the_contact_ended(pi, release, monkeypatch):
    pi.offer()
    for _ in range(2):
        pi.wire.messages_left = 5
        with pytest.raises(LinkError):
            pi.contact()
    pi.wire.messages_left = 10**9
    with monkeypatch.context() as hurried:
        hurried.setattr(fetching, "CONTACT_SECONDS", -1)
        pi.contact()
        state, detail = pi.contact()
    assert state == "fetching" and " of " in detail
    assert pi.contact()[0] == "building"
    assert pi.wire.wire_bytes < own_wheel(release).size + 15_000


def test_a_part_spoilt_on_the_card_is_fetched_again(pi):
    pi.offer()
    pi.wire.messages_left = 6
    with pytest.raises(LinkError):
        pi.contact()
    next((pi.state / "update/downloads").glob("*.part")).write_bytes(bytes(30_000))
    pi.wire.messages_left = 10**9
    assert pi.contact()[0] == "building"


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda r: write_manifest(r, None), "not signed"),
        (lambda r: write_manifest(r, bytes(32)), "another key"),
        (lambda r: write_manifest(r, SECRET_KEY).replace(b"ballast", b"ballasd"), "altered"),
        (lambda r: write_manifest(msgspec.structs.replace(r, version="0.1.9"), SECRET_KEY), "not the one"),
        (lambda r: write_manifest(msgspec.structs.replace(r, targets={}), SECRET_KEY), "no wheels for"),
    ],
)
def test_a_manifest_changed_on_the_server_is_refused_once(pi, release, fault, words):
    pi.offer()
    with pi.study.store.writing() as db:
        db.execute(sa.update(releases).values(manifest=fault(release), sha256=digest(fault(release))))
    state, detail = pi.contact()
    assert state == "refused" and words in detail and not (pi.state / "update/ready.json").exists()
    assert pi.wire.wire_bytes < 5_000


def test_a_wheel_changed_on_the_server_is_refused_and_not_fetched_again_until_it_is_offered_anew(pi, release):
    path = wheel_path(pi.study.folder, own_wheel(release).sha256)
    sound = path.read_bytes()
    path.write_bytes(sound[::-1])
    pi.offer()
    assert pi.contact() == ("refused", "A file of the release was altered.")
    path.write_bytes(sound)
    assert pi.contact()[0] == "refused"
    pi.offer()
    assert pi.contact()[0] == "building"


@pytest.mark.parametrize("version", ["0.1.9", __version__])
def test_a_signed_release_that_is_no_newer_is_refused(pi, release, version):
    manifest = write_manifest(msgspec.structs.replace(release, version=version), SECRET_KEY)
    with pytest.raises(ReleaseRefused, match="no newer"):
        pi.installation.accept(ReleaseOffer(1, version, digest(manifest), len(manifest)), manifest)


def test_a_pi_with_no_key_and_a_server_with_no_wheels_each_say_so(pi):
    pi.offer()
    shutil.rmtree(pi.study.folder / "wheels")
    pi.contact()
    assert "server lacks a file" in pi.contact()[1]
    (pi.installation.home / "release-key.pub").unlink()
    assert "no release key" in pi.contact()[1]


def test_what_was_fetched_goes_when_the_offer_or_the_person_does(pi):
    pi.offer()
    pi.contact()
    offer_release(pi.study, None, None, actor=ACTOR)
    pi.contact()
    assert list((pi.state / "update").iterdir()) == []
    erase(pi.study, "P1", actor=ACTOR)
    with pi.agent() as agent:
        agent.contact()
    assert not (pi.state / "update").exists()
