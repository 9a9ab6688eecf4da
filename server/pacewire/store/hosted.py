"""Telling a hosted agent from a Pi. Its login says so, which the journal carries through a restore."""

import sqlalchemy as sa

from pacewire.store.tables import devices, participants

# No Pi's login has a hyphen.
HOSTED_PREFIX = "hosted-"
IS_HOSTED: sa.ColumnElement[bool] = devices.c.login.startswith(HOSTED_PREFIX)
PERSON_IS_HOSTED: sa.ColumnElement[bool] = (
    sa.exists()
    .where(devices.c.participant_id == participants.c.id, devices.c.revoked_at.is_(None), IS_HOSTED)
    .correlate_except(devices)
)
# In the study's folder, with a folder for each login. It can be read again from Google, so no backup has it.
HOSTED_FOLDER = "hosted"


def is_hosted(login: str | None) -> bool:
    return login is not None and login.startswith(HOSTED_PREFIX)
