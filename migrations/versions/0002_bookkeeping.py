"""Add the tables that record where documents and users' tables came from. No node is read or written."""

from pathlib import Path

from alembic import op

from xmlrel.storage.layout import statements

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for statement in statements(Path(__file__).with_suffix(".sql").read_text("utf-8")):
        op.execute(statement.strip().removesuffix(";").replace(":", r"\:"))
