"""The agent's releases: building, keeping and offering them, and bundles for new cards."""
