"""Who may use the pages and the API: accounts, sessions and tokens."""
