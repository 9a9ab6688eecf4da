"""Fitbit data through the Google Health API."""
