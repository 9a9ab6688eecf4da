"""Tables of daily values, read for the trend commands with no study."""
