import json
import subprocess
import sys

import msgspec
import pytest
import requests
import tomli_w
from click.testing import CliRunner

from pacewire_agent.commands.link import link
from pacewire_agent.errors import InputError, SourceUnavailable
from pacewire_agent.protocol.enrolment import GoogleClient
from pacewire_agent.sources import google_health
from pacewire_agent.sources.fitbit_web.service import FITBIT
from pacewire_agent.sources.google_health import consent
from pacewire_agent.sources.google_health.service import GOOGLE, HEART, PROFILE
from tests.fakes.cloud_wearer import simulated_wearer
from tests.fakes.fitbit_web import FakeFitbit
from tests.fakes.google_health import FakeGoogle


@pytest.fixture
def google():
    with FakeGoogle(simulated_wearer(1)) as service:
        yield service


def run_link(service, state_dir, answer, *options):
    """Run the command as a person would. `answer` gets the consent address and returns what they type."""
    command = [sys.executable, "-m", "pacewire_agent", "link", service.service.name, "--no-browser"]
    command += ["--state", str(state_dir), "--base-url", service.url, *map(str, options)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            said = ""
            while not (line := process.stderr.readline()).startswith(service.url):
                assert line, said
                said += line
            process.stdin.write(answer(line.strip()))
            process.stdin.flush()
            process.wait(120)
            said += process.stderr.read() + process.stdout.read()
        finally:
            process.kill()
    assert not [secret for secret in service.secrets if secret in said]
    return process.returncode, said


def client_file(service, folder):
    path = folder / "client.json"
    path.write_text(json.dumps({"installed": msgspec.to_builtins(service.client) | {"project_id": "study"}}))
    return path


def test_the_browser_comes_back_to_the_loopback_port(google, tmp_path):
    broker = {"host": "127.0.0.1", "port": 1, "login": "a", "password": "b", "authority": ""}
    enrolment = {
        "format": 1,
        "participant": "P1",
        "broker": broker,
        "google": msgspec.to_builtins(google.client),
    }
    (tmp_path / "pi.toml").write_text(tomli_w.dumps(enrolment))

    def browse(address):
        landed = google.approve(address)
        with requests.Session() as browser:
            browser.trust_env = False
            assert browser.get(landed.replace("state=", "state=x"), timeout=60).status_code == 400
            assert "close this page" in browser.get(address, timeout=60).text
        return ""

    code, said = run_link(google, tmp_path / "state", browse, "--config", tmp_path / "pi.toml")
    assert (code, "Linked Google Health" in said, "research study" in said) == (0, True, True)
    assert GOOGLE.load(tmp_path / "state").addresses == google.addresses
    assert GOOGLE.token_path(tmp_path / "state").stat().st_mode & 0o777 == 0o600
    assert tuple(path.name for path in (tmp_path / "state").iterdir()) == google_health.STATE_FILES[:1]


def test_the_address_can_be_pasted_and_a_wrong_paste_is_asked_for_again(google, tmp_path):
    google.granted.remove(HEART)
    google.consent_seconds = 604799
    options = ("--client", client_file(google, tmp_path))
    code, said = run_link(
        google, tmp_path, lambda address: f"{address}\n {google.approve(address)} \n", *options
    )
    assert code == 0
    for words in ("not the address that the browser ended on", "Not allowed: heart rate", "Testing"):
        assert words in said


def test_fitbit_links_the_same_way(tmp_path):
    with FakeFitbit(simulated_wearer(1)) as fitbit:
        options = ("--client", client_file(fitbit, tmp_path))
        assert run_link(fitbit, tmp_path, lambda address: f"{fitbit.approve(address)}\n", *options)[0] == 0
        assert FITBIT.load(tmp_path).account == "ABC123"
        fitbit.switched_off = True
        with pytest.raises(SourceUnavailable, match="Link Google Health"):
            fitbit.token_bytes()


def test_another_account_is_refused_by_the_command(google, tmp_path):
    google.link(tmp_path)
    google.account = "somebody-else"
    code, said = run_link(google, tmp_path, lambda address: f"{google.approve(address)}\n")
    assert (code, "--other-account" in said, "Traceback" in said) == (1, True, False)
    assert GOOGLE.load(tmp_path).account == "4242"


def test_remove_ends_the_consent(google, tmp_path):
    google.link(tmp_path)
    token = GOOGLE.load(tmp_path)
    assert CliRunner().invoke(link, ["--state", str(tmp_path), "--remove"]).exit_code == 0
    assert not GOOGLE.token_path(tmp_path).exists()
    assert (google.requests[-1].path, google.requests[-1].form) == ("/revoke", {"token": token.refresh_token})


def test_an_unknown_or_unreadable_client_is_explained(google, tmp_path):
    (tmp_path / "client.json").write_text("[]")
    for options, words in (
        ([], "--client"),
        (["--client", str(tmp_path / "client.json")], "not an OAuth client"),
    ):
        result = CliRunner().invoke(link, ["--state", str(tmp_path), "--base-url", google.url, *options])
        assert isinstance(result.exception, InputError) and words in str(result.exception)


@pytest.mark.parametrize(
    "base", ["http://proxy.invalid", "ftp://127.0.0.1", "127.0.0.1:80", "https://a:b@127.0.0.1"]
)
def test_an_unsafe_address_is_refused_before_any_call(base):
    with pytest.raises(InputError, match="https://"):
        GOOGLE.addresses.moved_to(base)


def test_an_attempt_can_be_kept_between_requests_and_is_good_once(google):
    attempt = msgspec.json.decode(
        msgspec.json.encode(consent.begin(google.client, addresses=google.addresses)), type=consent.Attempt
    )
    assert attempt.verifier not in f"{attempt.address} {attempt!r}"
    landed = google.approve(attempt.address)
    with pytest.raises(InputError, match="another attempt"):
        consent.finish(consent.begin(google.client, addresses=google.addresses), google.client, landed)
    assert GOOGLE.decode(consent.finish(attempt, google.client, landed)).account == "4242"
    with pytest.raises(InputError, match="used already"):
        consent.finish(attempt, google.client, landed)


def test_consent_that_is_declined_or_useless_gives_no_token(google):
    attempt = consent.begin(google.client, addresses=google.addresses)
    with pytest.raises(InputError, match="access_denied"):
        consent.finish(
            attempt, google.client, f"{attempt.redirect_uri}?error=access_denied&state={attempt.state}"
        )
    with pytest.raises(SourceUnavailable, match="invalid_client"):
        mistyped = GoogleClient(client_id=google.client.client_id, client_secret="mistyped")
        consent.finish(attempt, mistyped, google.approve(attempt.address))
    google.granted = {PROFILE}
    with pytest.raises(InputError, match="tick every box"):
        google.token_bytes()


@pytest.mark.parametrize(
    ("content", "words"), [(b"\xff", "damaged"), (b"{}", "damaged"), (b'{"format":2}', "newer")]
)
def test_a_bad_token_is_not_installed(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        google_health.install_token(tmp_path, content)
    assert not list(tmp_path.iterdir())
