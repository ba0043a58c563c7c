"""What is needed to know a file again, and to keep corrected and plain images apart."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Text

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("images", Column("file_stamp", BigInteger))
    op.add_column("bands", Column("primary_beam_corrected", Boolean))
    op.add_column("image_maps", Column("keywords", Text))
