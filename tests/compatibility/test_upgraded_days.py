"""A Pi that ran release 0.1.0 is upgraded, and computes its earlier days again."""

import datetime as dt

import pytest
from click.testing import CliRunner

from pacewire.participants import remote
from pacewire.participants.enrolment import enroll
from pacewire_agent import cli as agent_cli
from pacewire_agent.protocol.settings import Person
from tests.compatibility.releases import run_release, unpack_release
from tests.minute_files import moments, write
from tests.servers import served
from tests.sleepers import sleeper
from tests.studies import ACTOR, exported, make_study

FIRST_DATE = dt.date(2020, 5, 1)


@pytest.mark.slow
def test_an_upgraded_pi_goes_on_from_its_old_state_and_gives_earlier_days_their_nights(tmp_path):
    def days_file(count):
        steps = sleeper(count, FIRST_DATE).channels["steps"].values.tolist()
        times = moments(len(steps), dt.datetime.combine(FIRST_DATE, dt.time()))
        return write(tmp_path / "steps.csv", [["time", "steps"], *zip(times, steps, strict=True)])

    def upgraded(*arguments):
        result = CliRunner().invoke(agent_cli.main, [*run, *map(str, arguments)])
        assert result.exit_code == 0, result.output

    def nights():
        return [day["sleep_minutes"] for day in exported(study, "days")]

    run, release = (
        ["run", "--once", "--state", str(tmp_path / "pi")],
        unpack_release("0.1.0", tmp_path / "old"),
    )
    with make_study(tmp_path / "study") as study, served(study):
        enroll(study, "007", Person(start_date=FIRST_DATE), actor=ACTOR, out=tmp_path / "pi.toml")
        old = run_release(
            release, "pacewire_agent", *run, "--config", tmp_path / "pi.toml", "--replay", days_file(6)
        )
        assert (old.returncode, nights()) == (0, [None] * 6), old.stderr
        upgraded("--replay", days_file(7))
        assert nights()[:3] == [None] * 3 and nights()[-2:] == [480] * 2
        remote.recompute(study, "007", FIRST_DATE + dt.timedelta(days=2), actor=ACTOR)
        upgraded()
        upgraded()
        assert nights() == [None] + [480] * 6
        assert exported(study, "rejected") == []
