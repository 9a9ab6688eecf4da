"""The Fitbit Web API."""
