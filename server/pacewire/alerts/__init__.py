"""Who needs a call, and why. `rules` is pure; `upkeep` stores what it finds; `call_list` reads it."""
