from .folder import (
    DATABASE_FILE,
    KEYS_FOLDER,
    REPORT_FILE,
    SECRET_FILE,
    SETTINGS_FILE,
    Study,
    create_study,
    database_url,
    read_secret,
)

__all__ = [
    "DATABASE_FILE",
    "KEYS_FOLDER",
    "REPORT_FILE",
    "SECRET_FILE",
    "SETTINGS_FILE",
    "Study",
    "create_study",
    "database_url",
    "read_secret",
]
