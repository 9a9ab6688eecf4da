"""Recordings from the files that studies have: a file, a folder or an archive, known by its content."""

from pacewire_agent.sources.files.fhir import read_fhir_days
from pacewire_agent.sources.files.owners import UnclearOwners
from pacewire_agent.sources.files.recordings import Recordings, open_recordings, read_recordings
from pacewire_agent.sources.files.report import Report

__all__ = ["Recordings", "Report", "UnclearOwners", "open_recordings", "read_fhir_days", "read_recordings"]
