"""Files that people put on a Pi's boot partition."""
