"""What the agent and the server say to each other: the records, their bytes and the topics."""
