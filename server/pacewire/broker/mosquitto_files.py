"""What Mosquitto is told: its configuration, its topic rules and who may connect."""

import datetime as dt
import os
from collections.abc import Mapping

import sqlalchemy as sa

from pacewire.broker.gate import MAX_PUBLISH_BYTES
from pacewire.ingest.inbox import TOO_FAST
from pacewire.store.schema import utc_now
from pacewire.store.tables import rejected
from pacewire.study.certificates import Certificates
from pacewire.study.credentials import WORKER_LOGINS
from pacewire_agent.protocol.messages import ALL_UP_TOPICS, down_topic, up_topic

CONFIGURATION_FILE, RULES_FILE, PASSWORDS_FILE = "mosquitto.conf", "topic-rules", "passwords"
# No agent resumes a session, and Mosquitto has no setting of its own that leaves the tickets out.
OPENSSL_FILE = "openssl.cnf"
OPENSSL_SETTINGS = (
    "openssl_conf = start\n[start]\nssl_conf = ssl\n[ssl]\nsystem_default = tls\n[tls]\nNumTickets = 0\n"
)
SHUT_OUT = dt.timedelta(minutes=10)
_HEADING = "# Written by `pacewire broker` at each start. Changes here are lost.\n"


def configuration(certificates: Certificates, address: str, port: int, *earlier_ports: int) -> str:
    """Paths are relative to the folder that holds it, which lies beside keys/."""
    keys = f"../{certificates.folder.name}"
    # Started as root, Mosquitto would change to a user who cannot read the study.
    user = "user root\n" if os.geteuid() == 0 else ""
    listeners = "".join(
        f"""
listener {f"{each} {address}".strip()}
certfile {keys}/{certificates.server.name}
keyfile {keys}/{certificates.server_key.name}
tls_version tlsv1.2
# Otherwise a Pi could name another's session, and end it.
use_username_as_clientid true
"""
        for each in (port, *earlier_ports)
    )
    return f"""{_HEADING}
{user}allow_anonymous false
password_file {PASSWORDS_FILE}
acl_file {RULES_FILE}

# A Pi keeps each record until the server's receipt, so the broker need keep nothing.
persistence false
retain_available false
persistent_client_expiration 1h
max_queued_messages 20000
max_queued_bytes 32000000
max_packet_size {MAX_PUBLISH_BYTES}
set_tcp_nodelay true
sys_interval 0

# A participant's address says where they live, so connections are not logged.
connection_messages false
log_dest stderr
log_timestamp false
log_type error
log_type warning
log_type information
{listeners}"""


def topic_rules() -> str:
    pis = f"pattern write {up_topic('%u')}\npattern read {down_topic('%u')}\n"
    worker = f"topic read {ALL_UP_TOPICS}\ntopic write {down_topic('+')}\n"
    return "\n".join([_HEADING, pis, *(f"user {login}\n{worker}" for login in WORKER_LOGINS)])


def passwords(hashes: Mapping[str, str]) -> str:
    return "".join(f"{login}:{stored}\n" for login, stored in hashes.items())


def flooding_logins(db: sa.Connection) -> frozenset[str]:
    """Mosquitto has no rate limit, so a Pi that a worker found too fast is shut out for a while."""
    now = utc_now()
    lately = rejected.c.received_at.between(now - SHUT_OUT, now + SHUT_OUT)
    return frozenset(db.scalars(sa.select(rejected.c.login).where(lately, rejected.c.reason == TOO_FAST)))
