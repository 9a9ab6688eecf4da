"""The cohort analyses on a study: these modules read and write its store, and `cohort` does the sums."""
