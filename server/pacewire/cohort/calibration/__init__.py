"""Fitbit's intensity levels calibrated to an ActiGraph's (Winfree and Dominick 2018).

`pairing.pair_minutes` aligns one wearer's two recordings, and `comparison.calibrate` trains and compares
the classifiers on several wearers.
"""
