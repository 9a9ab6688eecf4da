"""The two ways that messages reach ingest: through a broker in this process, or one outside it."""
