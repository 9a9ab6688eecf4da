"""The commands of `pacewire`. Each module lists its own in `COMMANDS`."""
