"""The public functions, which `pacewire` exports. Each calls what its command calls."""
