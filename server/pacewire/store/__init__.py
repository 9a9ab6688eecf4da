"""The study's database: SQLite by default, PostgreSQL by URL."""
