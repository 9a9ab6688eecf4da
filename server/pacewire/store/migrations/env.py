"""Alembic's entry point. `Store.migrate` supplies the connection and owns the transaction."""

from alembic import context

from pacewire.store.schema import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
