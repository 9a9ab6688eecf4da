"""The commands of `pacewire-agent`. Each module lists its own in `COMMANDS`."""
