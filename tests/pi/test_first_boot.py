"""From a stock card and the pages' bundle to stored days, with nothing typed."""

import datetime as dt
import hashlib
import io
import time
import zipfile

from pacewire.participants.enrolment import enroll
from pacewire.releases.building import fetch_release
from pacewire.releases.keys import public_half
from pacewire.releases.offers import pi_versions
from pacewire_agent import __version__
from pacewire_agent.card.wifi import Network, Wifi
from tests.pages import signed_in
from tests.pi import images
from tests.pi.home import TAP
from tests.pi.machine import PATIENCE_SECONDS, VirtualPi
from tests.pi.wearer import PERSON, FedWearer, on_server
from tests.releases import SECRET_KEY
from tests.studies import ACTOR, eventually

NAME, PASSWORD = "Café; 5G", 'first \\ "secret" #1'
# Two simulated radios: one for the Pi, and one as the router's, out of NetworkManager's sight.
ROUTER = """
modprobe mac80211_hwsim radios=2; ip netns add router; iw phy phy1 set netns name router
printf '%s\\n' network={{ ssid={} psk={} mode=2 frequency=2412 key_mgmt=WPA-PSK proto=RSN }} >/run/ap
systemd-run ip netns exec router wpa_supplicant -i wlan1 -c /run/ap
"""


def test_a_bundle_goes_from_first_boot_to_stored_days(study, tmp_path):
    target = f"{images.PYTHON_VERSION}-{images.MACHINE}"
    fetch_release(study, [target], public_half(SECRET_KEY), images.dependencies(), actor=ACTOR)
    secret = enroll(study, "P1", PERSON, actor=ACTOR).split('password = "')[1].split('"')[0]
    with signed_in(study, "coordinator") as visitor:
        form = {"country": "de", "network-1": NAME, "password-1": PASSWORD}
        bundle = zipfile.ZipFile(io.BytesIO(visitor.submit("/participants/P1/bundle", form).content))

    with VirtualPi(images.stock_card(), tmp_path / "pi", TAP) as pi:
        pi.drop_on_boot({name: bundle.read(name) for name in bundle.namelist()})
        pi.power_on()
        pi.wait_for("ls /opt/pacewire-agent/releases/*/wheels")
        pi.cut_power()  # in the middle of installing
        pi.power_on(wait=False)
        eventually(lambda: time.sleep(5) or pi_versions(study)[0]["version"], 2 * PATIENCE_SECONDS)
        assert pi_versions(study)[0]["version"] == __version__
        pi.wait_for("test ! -e /boot/firmware/pacewire")
        assert pi.run("ls /boot/firmware").split() == ["meta-data", "network-config", "user-data"]
        assert pi.run("cat /opt/pacewire-agent/release-key.pub") == public_half(SECRET_KEY)
        left = pi.boot_partition()
        assert secret.encode() not in left and PASSWORD.encode() not in left

        # The wearable is all that is added by hand.
        wearer = FedWearer(pi, days=2)
        wearer.attach()
        pi.run(
            "systemd-tmpfiles --create feed.conf; systemctl daemon-reload; systemctl restart pacewire-agent"
        )
        wearer.live()
        expected = wearer.expected(study, "P1")[0]
        eventually(lambda: time.sleep(2) or len(on_server(study)[0]) == len(expected), PATIENCE_SECONDS)
        assert on_server(study)[0] == expected and expected[0].date == dt.date(2025, 3, 25)
        # By way of its input, since the guest logs each command that it is given.
        assert not pi.run("grep -rlFf - /var/log /var/lib/cloud /run/cloud-init", PASSWORD.encode(), False)


def test_wifi_is_set_and_changed_by_a_file_and_the_journal_outlives_a_restart(study, pi):
    pi.drop_on_boot({"P1.toml": enroll(study, "P1", PERSON, actor=ACTOR)})
    for password in (PASSWORD, "the router's new one"):
        pi.drop_on_boot({"pacewire-wifi.txt": Wifi("DE", (Network(NAME, password),)).text()})
        pi.power_on().wait_for("! ls /boot/firmware/pacewire-*")
        join_wifi(pi, NAME, password)
        earlier = pi.run("journalctl --boot -1 --unit pacewire-enrolment", check=False)
        pi.shut_down()
        assert password.encode() not in pi.boot_partition()
    assert "This Pi is enrolled as P1" in earlier


def join_wifi(pi, name, password):
    key = hashlib.pbkdf2_hmac("sha1", password.encode(), name.encode(), 4096, 32)
    pi.run(ROUTER.format(name.encode().hex(), key.hex()))
    pi.wait_for("journalctl --boot --unit wpa_supplicant | grep 'wlan0: WPA: Key negotiation completed'", 600)
    assert pi.run("cat /sys/module/cfg80211/parameters/ieee80211_regdom") == "DE"
