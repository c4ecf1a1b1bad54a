"""Alembic's entry point. `xmlrel.storage.file.layout.upgrade` supplies the connection, with a transaction begun.

Each revision must bring a store to exactly what `schema.sql` made when that revision was the newest.
"""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
