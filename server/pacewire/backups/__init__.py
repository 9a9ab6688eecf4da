"""A whole study in one file, and back.

Whichever database the study uses, the file holds a SQLite one. So a backup needs no other program, later
releases migrate it as they would any database, and a restore can move a study to PostgreSQL or from it.
"""

from pacewire.backups.making import back_up
from pacewire.backups.readmitting import readmit
from pacewire.backups.restoring import restore

__all__ = ["back_up", "readmit", "restore"]
