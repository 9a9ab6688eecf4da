"""Calibration models that ship with Pacewire, and reading one from a file."""
