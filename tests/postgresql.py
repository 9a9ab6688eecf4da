"""A throwaway PostgreSQL server on loopback."""

import atexit
import os
import secrets
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path

import pytest
import sqlalchemy as sa

from tests.support import free_port, program


@contextmanager
def postgresql_server(controls=None):
    """Yields the URL of its first database. The dict `controls` gets functions that stop and start it."""
    pytest.importorskip("psycopg")
    versions = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    initdb, pg_ctl, port = program("initdb", *versions), program("pg_ctl", *versions), free_port()
    with tempfile.TemporaryDirectory() as folder:
        user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if user:
            shutil.chown(folder, user)

        def run(*command):
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        run(initdb, "-D", "data", "-U", "tester", "--auth=trust", "--no-sync", "-E", "UTF8", "--no-locale")
        options = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c fsync=off"
        start = partial(run, pg_ctl, "-D", "data", "-l", "log", "-o", options, "-w", "start")
        stop = partial(run, pg_ctl, "-D", "data", "-m", "immediate", "-w", "stop")
        if controls is not None:
            controls.update(start=start, stop=stop)
        start()
        try:
            yield f"postgresql://tester@127.0.0.1:{port}/postgres"
        finally:
            stop()


@cache
def _own_server():
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(postgresql_server())


def new_database():
    """The URL of an empty database, on a server that lasts as long as this process."""
    url, name = sa.make_url(_own_server()), f"study_{secrets.token_hex(6)}"
    engine = sa.create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with engine.connect() as db:
        db.exec_driver_sql(f"CREATE DATABASE {name}")
    engine.dispose()
    return url.set(database=name).render_as_string(hide_password=False)
