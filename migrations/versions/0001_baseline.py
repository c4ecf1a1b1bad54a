"""The first format."""

from pathlib import Path

from alembic import op

from xmlrel.storage.layout import statements

revision = "0001"
down_revision = None


def upgrade() -> None:
    for statement in statements(Path(__file__).with_suffix(".sql").read_text("utf-8")):
        op.get_bind().exec_driver_sql(statement)
