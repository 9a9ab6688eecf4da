"""Telling the study's staff of new alerts, and sending them a daily digest, through Apprise."""
