"""The machine underneath: its clock, its memory, its watchdog and its private files."""
