"""Every table of the database. A backup copies these, so a module of tables must be listed here."""

import sqlalchemy as sa

from pacewire.store import (
    alert_tables,
    cohort_tables,
    function_tables,
    link_tables,
    release_tables,
    tables,
    trend_tables,
    trial_tables,
    web_tables,
)
from pacewire.store.schema import metadata

TABLE_MODULES = (
    alert_tables,
    cohort_tables,
    function_tables,
    link_tables,
    release_tables,
    tables,
    trend_tables,
    trial_tables,
    web_tables,
)


def all_tables() -> list[sa.Table]:
    """Parents first."""
    return metadata.sorted_tables
