"""MLflow takes seconds to migrate a new database, and the tests make dozens."""

import sqlite3
from contextlib import closing

from filelock import FileLock


def copy_new_databases(folder):
    """Let MLflow build one SQLite database, keep it in `folder`, and copy it for every later one."""
    from mlflow.store.db import utils

    build, template = utils._initialize_tables, folder / "mlflow.db"

    def initialise(engine):
        if engine.name != "sqlite":
            build(engine)
            return
        with FileLock(folder / "mlflow.lock"), closing(engine.raw_connection()) as new:
            if template.exists():
                with closing(sqlite3.connect(template)) as built:
                    built.backup(new.driver_connection)
            else:
                build(engine)
                with closing(sqlite3.connect(folder / "unfinished.db")) as built:
                    new.driver_connection.backup(built)
                (folder / "unfinished.db").rename(template)

    utils._initialize_tables = initialise
