"""`python -m pacewire_agent.card WIFI_FILE ETC_FOLDER` sets the networks up, and prints the country."""

import sys
from pathlib import Path

from pacewire_agent.card.wifi import parse_wifi
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.tables.decoding import read_text

_PROFILES, _VARIABLES = "NetworkManager/system-connections", "default/pacewire-agent"

if __name__ == "__main__":
    try:
        wifi = parse_wifi(read_text(Path(sys.argv[1]), comment="#"))
    except InputError as error:
        sys.exit(str(error))
    profiles, variables = (Path(sys.argv[2], path) for path in (_PROFILES, _VARIABLES))
    for network in wifi.networks:
        profiles.mkdir(parents=True, exist_ok=True)
        write_private(profiles / f"{network.profile_name}.nmconnection", network.profile().encode())
    if wifi.proxy is not None:
        lines = variables.read_text().splitlines() if variables.exists() else []
        kept = [line for line in lines if not line.startswith("https_proxy=")]
        write_private(variables, "\n".join([*kept, f"https_proxy='{wifi.proxy}'", ""]).encode())
    print(wifi.country)
