"""Wearables through the real BlueZ, kernel and sandbox, with Bumble as the radio."""

import datetime as dt
import json
import time

from pacewire.participants import remote, wearables
from pacewire.participants.enrolment import enroll
from pacewire.store.days import read_records
from pacewire_agent.minutes import Channel
from pacewire_agent.protocol.settings import Person
from pacewire_agent.sources.replay import save_recording
from tests.fitabase import as_key_row, key_rows, real_life
from tests.pi.machine import PATIENCE_SECONDS
from tests.studies import ACTOR, eventually

PYTHON = "/opt/pacewire-agent/current/bin/python"
WATCH, BAND, STRAP = (f"C0:00:00:00:00:0{number}" for number in (1, 2, 3))
# Each wearable's own steps in the Pi's store, or null for one that has not handed that span over.
STEPS = """
import json, pathlib, sys
from pacewire_agent.minutes import Channel
from pacewire_agent.store import AgentStore
minutes, span = AgentStore(pathlib.Path("/var/lib/pacewire-agent")).minutes, list(map(int, sys.argv[1:]))
held = [minutes.synced_by(f"ble-c0000000000{number}", Channel.STEPS, *span) for number in (1, 2)]
print(json.dumps([None if steps is None else steps.tolist() for steps in held]))
sys.exit(any(steps is None for steps in held))
"""


def order(pi, mishap):
    pi.run(f"echo {mishap} >/run/radio-orders.new; mv /run/radio-orders.new /run/radio-orders")
    pi.wait_for("test ! -e /run/radio-orders")


def at_time(pi, minute):
    """The agent is stopped meanwhile, as it would doubt a clock that jumps."""
    pi.run(f"systemctl stop pacewire-agent; date --set @{60 * minute}")


def steps_on_the_pi(pi, first, end):
    return json.loads(
        pi.wait_for(
            f"sleep 20; cd /; runuser -u pacewire-agent -- {PYTHON} /opt/project/steps.py {first} {end}"
        )
    )


def test_two_days_out_of_range_reach_the_server_with_every_step_in_its_minute(study, pi, tmp_path):
    first_date = dt.datetime.now(dt.UTC).date() - dt.timedelta(days=3)
    life, key = real_life(first_date), key_rows(first_date)
    start, lived = life.first_minute, life.channels[Channel.STEPS].values[:2880].tolist()
    remote.change_settings(study, {"measures": {"segments": "off"}}, actor=ACTOR)
    pi.drop_on_boot({"P1.toml": enroll(study, "P1", Person(age=40, timezone="UTC"), actor=ACTOR)})
    pi.power_on()
    pi.wait_for("systemctl is-active pacewire-agent && test -e /run/systemd/timesync/synchronized")
    pi.copy_in("tests/fakes", "tests/pi/radio.py")
    save_recording(life, tmp_path / "life.minutes")
    pi.write("/opt/project/life.minutes", (tmp_path / "life.minutes").read_bytes())
    pi.write("/opt/project/steps.py", STEPS)
    pi.run("systemctl stop systemd-timesyncd")
    at_time(pi, start - 60)
    pi.run(
        "modprobe hci_vhci; systemd-run --unit radio --setenv PYTHONPATH=/opt/tools:/opt/project "
        f"{PYTHON} -m tests.pi.radio /opt/project/life.minutes"
    )
    pi.wait_for("systemctl start bluetooth; bluetoothctl --timeout 2 show | grep 'Powered: yes'")

    for address in (WATCH, BAND):
        pi.run(f"pacewire-agent scan --use {address} --pair --seconds 15")
        assert "Bonded: yes" in pi.run(f"bluetoothctl --timeout 2 info {address}")
    pi.run("rfkill block bluetooth; systemctl start pacewire-agent")
    pi.wait_for(
        "grep -l '\"last_heard_minute\":[0-9]' /var/lib/pacewire-agent/bluetooth/*.json | wc -l | grep 2"
    )

    at_time(pi, start + 12 * 60)
    order(pi, "reboot cut")
    at_time(pi, start + 18 * 60 + 5)
    pi.run("bluetoothctl --timeout 2 power off; systemctl start pacewire-agent")
    assert steps_on_the_pi(pi, start, start + 18 * 60) == [lived[: 18 * 60]] * 2
    assert pi.run("journalctl --unit radio | grep -c ' cut '") == "2"

    at_time(pi, start + 2880 + 5)
    pi.run("systemctl restart bluetooth pacewire-agent")
    assert steps_on_the_pi(pi, start, start + 2880) == [lived] * 2

    # Only now is the study's certificate valid.
    at_time(pi, int(time.time() // 60))
    pi.run("systemctl stop radio; systemctl start systemd-timesyncd pacewire-agent")
    eventually(lambda: sum(record.finished for _, record in read_records(study)) >= 3, PATIENCE_SECONDS)
    served = {record.date: as_key_row(record) for _, record in read_records(study)}
    for date in (first_date, first_date + dt.timedelta(days=1)):
        assert served[date] == key[date]
    eventually(lambda: len(wearables.read_wearables(study, "P1").chosen) == 2, PATIENCE_SECONDS)


def test_a_strap_is_chosen_from_the_pages_and_outlives_a_lost_key(study, pi, tmp_path):
    pi.drop_on_boot({"P1.toml": enroll(study, "P1", Person(timezone="UTC"), actor=ACTOR)})
    pi.power_on()
    pi.copy_in("tests/fakes", "tests/pi/radio.py")
    save_recording(real_life(dt.date(2024, 1, 1)), tmp_path / "life.minutes")
    pi.write("/opt/project/life.minutes", (tmp_path / "life.minutes").read_bytes())
    pi.run(
        "modprobe hci_vhci; systemd-run --unit radio --setenv PYTHONPATH=/opt/tools:/opt/project "
        f"{PYTHON} -m tests.pi.radio /opt/project/life.minutes"
    )
    pi.wait_for("systemctl start bluetooth; bluetoothctl --timeout 2 show | grep 'Powered: yes'")

    def answer(task):
        eventually(lambda: wearables.read_wearables(study, "P1").errands[task].answer, PATIENCE_SECONDS)
        return wearables.read_wearables(study, "P1").errands[task].answer

    eventually(lambda: not wearables.read_wearables(study, "P1").obstacle, PATIENCE_SECONDS)
    wearables.listen(study, "P1", actor=ACTOR)
    assert STRAP in [heard.address for heard in answer("listen").heard]
    wearables.choose(study, "P1", STRAP, actor=ACTOR)
    assert answer("choose").failure is None
    pi.wait_for(f"bluetoothctl --timeout 2 info {STRAP} | grep 'Connected: yes'")
    assert f"{STRAP}): connected" in pi.run("pacewire-agent doctor --format csv || true")

    # The agent must have seen the strap go, or it keeps its link and its old, unpaired choice.
    eventually(lambda: wearables.read_wearables(study, "P1").chosen, PATIENCE_SECONDS)
    pi.run(f"pacewire-agent scan --forget {STRAP}")
    eventually(lambda: not wearables.read_wearables(study, "P1").chosen, PATIENCE_SECONDS)
    pi.run(f"pacewire-agent scan --use {STRAP} --pair --seconds 15")
    assert "Bonded: yes" in pi.run(f"bluetoothctl --timeout 2 info {STRAP}")
    keys = f"grep -h Key= /var/lib/bluetooth/*/{STRAP}/info"
    old_keys = pi.run(keys)
    order(pi, "lose-key")
    pi.run(f"bluetoothctl --timeout 2 disconnect {STRAP}")
    eventually(lambda: time.sleep(5) or pi.run(keys, check=False) not in (None, old_keys), PATIENCE_SECONDS)
