"""Updates without a visit.

The agent downloads a release (`fetching`). A root service, run from the last release that proved itself,
checks it again, builds it and watches it (`switching`). Meanwhile `trial` keeps what going back needs.
"""

# In the state folder.
FOLDER = "update"
