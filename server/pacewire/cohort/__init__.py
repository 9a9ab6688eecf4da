"""Analyses across participants. Pure: values in, values out."""
