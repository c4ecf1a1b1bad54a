"""Alembic's entry point. `xmlrel.storage.layout.upgrade` asks for the SQL, and runs it in a write's transaction.

Each revision must bring a store to exactly what `schema.sql` made when that revision was the newest.
"""

from alembic import context

if context.is_offline_mode():
    context.configure(dialect_name="sqlite", transactional_ddl=False)
else:
    context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
