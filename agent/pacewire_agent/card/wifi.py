"""pacewire-wifi.txt: the networks that a Pi may join. No error here ever repeats a password."""

import hashlib
import re
from dataclasses import dataclass, field

from pacewire_agent.errors import InputError

FILE_NAME = "pacewire-wifi.txt"
_HEADING = "# The Pi takes these networks at its next start, and deletes this file.\n"
_LINE = re.compile(r"(country|network|ssid|password|proxy)\s*[:=]\s*(.*)", re.IGNORECASE)
_QUOTED = re.compile('["\u201c\u201d\u201e](.*)["\u201c\u201d]')
_PASSWORD = re.compile("|[0-9A-Fa-f]{64}")
# It goes into a file that a shell reads, so it may hold no quote. Other signs are percent-encoded.
_PROXY = re.compile(r"|http://([\w.~%:+-]+@)?[A-Za-z0-9.:\[\]-]+/?", re.ASCII)
_LAYOUT = "Write lines like “country: DE”, then “network: NAME” and “password: WORDS” for each network."


@dataclass(frozen=True)
class Network:
    name: str
    password: str = field(default="", repr=False)  # empty for an open network

    def __post_init__(self) -> None:
        if not 0 < len(self.name.encode()) <= 32 or not _is_one_line(self.name):
            raise InputError(
                "A Wi-Fi network's name has 1 to 32 characters, on one line.", "Copy it from the router."
            )
        passphrase = 8 <= len(self.password.encode()) <= 63 and _is_one_line(self.password)
        if not passphrase and not _PASSWORD.fullmatch(self.password):
            raise InputError(
                f"The Wi-Fi password for {self.name} must have 8 to 63 characters.",
                "Copy it from the router, or leave it empty if the network has none.",
            )

    @property
    def profile_name(self) -> str:
        """The same for the same network, so that a new password replaces the old."""
        return f"pacewire-{hashlib.sha256(self.name.encode()).hexdigest()[:12]}"

    def profile(self) -> str:
        """As NetworkManager keeps it. `hidden` also finds a network that does announce itself."""
        ssid = "".join(f"{byte};" for byte in self.name.encode())
        password = self.password.replace("\\", "\\\\").replace(" ", "\\s")
        security = f"[wifi-security]\nkey-mgmt=wpa-psk\npsk={password}\n" if password else ""
        return (
            f"[connection]\nid={self.profile_name}\ntype=wifi\nautoconnect-retries=0\nauth-retries=0\n"
            f"[wifi]\nssid={ssid}\nhidden=true\n{security}"
        )


@dataclass(frozen=True)
class Wifi:
    country: str
    networks: tuple[Network, ...]
    proxy: str | None = field(default=None, repr=False)  # empty for none, and None for no change

    def __post_init__(self) -> None:
        if not _PROXY.fullmatch(self.proxy or ""):
            raise InputError("The proxy is not understood.", "Write it like http://proxy.example.org:3128.")
        if (self.networks or self.country) and not re.fullmatch("(?!UK)[A-Z]{2}", self.country):
            raise InputError(
                "Wi-Fi stays off without the country's two-letter code.", "Give one such as DE, GB or US."
            )
        if not self.networks and self.proxy is None:
            raise InputError("No Wi-Fi network is named.", _LAYOUT)

    def text(self) -> str:
        networks = (f'\nnetwork: "{each.name}"\npassword: "{each.password}"\n' for each in self.networks)
        proxy = "" if self.proxy is None else f"proxy: {self.proxy}\n"
        return f"{_HEADING}{proxy}country: {self.country}\n{''.join(networks)}"


def parse_wifi(text: str) -> Wifi:
    """All after the colon is the value. Quotes are needed only to keep spaces at its ends."""
    once, names, passwords = dict[str, str](), list[str](), dict[int, str]()
    for number, line in enumerate(map(str.strip, re.split("\r\n|\r|\n", text)), 1):
        if not line or line.startswith("#"):
            continue
        if not (found := _LINE.fullmatch(line)):
            raise InputError(f"Line {number} of {FILE_NAME} is not understood.", _LAYOUT)
        key, value = found[1].lower(), quoted[1] if (quoted := _QUOTED.fullmatch(found[2])) else found[2]
        if key in ("country", "proxy"):
            once[key] = value
        elif key != "password":
            names.append(value)
        elif names and len(names) not in passwords:
            passwords[len(names)] = value
        else:
            raise InputError(
                f"Line {number} of {FILE_NAME} has a password with no network above it.", _LAYOUT
            )
    networks = tuple(Network(name, passwords.get(n, "")) for n, name in enumerate(names, 1))
    return Wifi(once.get("country", "").upper(), networks, once.get("proxy"))


def _is_one_line(text: str) -> bool:
    return not re.search("[\0-\x1f\x7f]", text)
