"""Physical function from free-living activity (Agarwal et al. 2018).

`profiles` turns segments into function profiles, `training.fit_function` fits and tests the ordinal model,
and `model.predict` applies it.
"""
