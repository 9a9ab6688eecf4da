"""Wearables that store their minutes, and hand them over when the wearer is near the Pi.

`source` decides when to download. Each kind of wearable, listed in `kinds`, is a `Driver` that talks through
a `Port`, with no radio and no clock of its own. `drift` turns the wearable's time into true time.
"""
