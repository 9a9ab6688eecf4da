import datetime as dt
import ssl
from contextlib import suppress

import pytest
import sqlalchemy as sa
from argon2 import PasswordHasher

from pacewire.serving import broker_address
from pacewire.serving.jobs import LEASE_SECONDS, Job, running_jobs, take_lease
from pacewire.store.tables import users
from pacewire.study import Study, create_study
from pacewire.study.certificates import Certificates
from pacewire.study.settings import StudySettings, settings_text
from pacewire_agent.errors import InputError, PacewireError
from pacewire_agent.tables import convert_settings, read_settings
from tests.studies import MONDAY, eventually
from tests.support import free_port


def handshake(certificates, host):
    """Under the strict checks that Python 3.13 makes by default. Returns the bytes the server sent."""
    context = ssl.create_default_context(cafile=certificates.authority)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    up, down = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = context.wrap_bio(down, up, server_hostname=host)
    server, sent = certificates.server_context().wrap_bio(up, down, server_side=True), 0
    for side in (client, server, client, server):
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
        sent += down.pending
    assert client.getpeercert()
    return sent


def test_a_new_study_has_an_administrator_and_private_files(study):
    with study.store.reading() as db:
        (user,) = db.execute(sa.select(users))
    assert user.role == "administrator" and PasswordHasher().verify(user.password_hash, study.password)
    assert all(path.stat().st_mode & 0o077 == 0 for path in [study.folder, *study.folder.rglob("*")])


def test_a_study_is_never_made_over_something_else(study, tmp_path):
    for folder in (study.folder, tmp_path, study.settings_path):
        with pytest.raises(InputError):
            create_study(folder)
    with pytest.raises(InputError, match="not a study folder"):
        Study.open(tmp_path)
    Study.open(study.folder).close()


@pytest.mark.parametrize(
    "options",
    [
        {"host": "https://example.org"},
        {"mqtt_port": 9000, "web_port": 9000},
        {"database": "mysql://somewhere"},
        {"database": "postgresql://me:hush@127.0.0.1:{port}/study"},
    ],
)
def test_a_failed_init_leaves_nothing_and_shows_no_secret(tmp_path, options):
    if "database" in options:
        options = {"database": options["database"].format(port=free_port())}
    with pytest.raises(PacewireError) as failure:
        create_study(tmp_path / "new", **options)
    assert "hush" not in str(failure.value) and not (tmp_path / "new").exists()


def test_the_settings_file_reads_back_as_it_was_written(tmp_path):
    values = {
        "name": 'A "quoted" étude',
        "link": {"live": True},
        "trends": {"windows": [7, 35]},
        "patx": {"breaks": [{"name": "winter", "start": MONDAY, "end": MONDAY}], "period_months": 9},
        "google": {"client_id": "a", "client_secret": "b"},
    }
    for settings in (StudySettings(), convert_settings(values, StudySettings, "test")):
        (tmp_path / "study.toml").write_text(settings_text(settings), encoding="utf-8")
        assert read_settings(tmp_path / "study.toml", StudySettings) == settings


def test_the_broker_leaves_loopback_only_for_a_named_host():
    assert broker_address(StudySettings()) == broker_address(StudySettings(host="localhost")) == "127.0.0.1"
    assert broker_address(StudySettings(host="study.example.org")) in ("::", "0.0.0.0")


def test_the_certificate_is_strictly_valid_small_and_renewable(tmp_path):
    certificates, now = Certificates(tmp_path / "keys"), dt.datetime.now(dt.UTC)
    certificates.create("study.example.org")
    authority = certificates.authority.read_bytes()
    assert handshake(certificates, "study.example.org") < 1100
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(certificates, "192.0.2.7")
    assert not certificates.renew_if_due("study.example.org", now)
    assert certificates.renew_if_due("study.example.org", certificates.expires_at())
    assert certificates.renew_if_due("192.0.2.7", now)
    assert handshake(certificates, "192.0.2.7") and handshake(certificates, "study.example.org")
    assert certificates.authority.read_bytes() == authority


def test_a_lease_has_one_holder_until_it_lapses_or_the_clock_is_set_back(study):
    assert take_lease(study, "work", "a", 5000) and take_lease(study, "work", "a", 5001)
    assert not take_lease(study, "work", "b", 5002)
    assert take_lease(study, "work", "b", 5002 + LEASE_SECONDS)
    assert take_lease(study, "work", "a", 1000)


def test_jobs_run_on_one_server_and_outlive_their_failures(study):
    runs = []

    def failing(name):
        return [Job(name, 0.01, lambda *_: runs.append(name) or 1 / 0)]

    with running_jobs(study, failing("first")):
        eventually(lambda: runs)
        with running_jobs(study, failing("second")):
            eventually(lambda: len(runs) > 40)
    assert set(runs) == {"first"}
    with running_jobs(study, failing("third")):
        eventually(lambda: "third" in runs)
