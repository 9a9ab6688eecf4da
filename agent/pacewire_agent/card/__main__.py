"""`python -m pacewire_agent.card WIFI_FILE FOLDER` writes the profiles, and prints the country."""

import sys
from pathlib import Path

from pacewire_agent.card.wifi import parse_wifi
from pacewire_agent.errors import InputError
from pacewire_agent.host.private_files import write_private
from pacewire_agent.tables.decoding import read_text

if __name__ == "__main__":
    try:
        wifi = parse_wifi(read_text(Path(sys.argv[1]), comment="#"))
    except InputError as error:
        sys.exit(str(error))
    for network in wifi.networks:
        write_private(Path(sys.argv[2], f"{network.profile_name}.nmconnection"), network.profile().encode())
    print(wifi.country)
