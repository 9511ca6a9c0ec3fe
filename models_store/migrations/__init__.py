"""The schema's history, run by Alembic. Add a file to `versions/`; never edit a released one."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from models_store.errors import StoreError

# Not Alembic's default, which another program in the same database may be using.
VERSION_TABLE = "spgp_schema_version"


def upgrade(connection: sa.Connection) -> None:
    """Bring the schema up to date, inside the caller's transaction."""
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    current = context.get_current_revision()
    if current is not None and current not in known:
        raise StoreError(
            "database_too_new",
            f"The database has schema {current}, written by a later release. Upgrade "
            "spgp-service, or restore a backup from before that release.",
        )
    command.upgrade(config, "head")
