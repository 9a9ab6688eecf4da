"""One module for each group of exported tables."""
