"""Trend tests, the decline alarm and long-term trends: arrays in, values out."""
