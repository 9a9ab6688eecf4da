"""The study report: sections of blocks, and their HTML."""
