"""A throwaway server from the machine's own PostgreSQL, reached by a private socket and on no port."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path


def find_programs():
    """The folder with initdb and pg_ctl, or None. Debian keeps them off the PATH."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
    initdb = shutil.which("initdb") or next(iter(debian), None)
    return Path(initdb).resolve().parent if initdb else None


@contextmanager
def running_server(programs):
    """Yields the folder of the server's socket. The role `postgres` connects there without a password."""
    owner = "nobody" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.
    with tempfile.TemporaryDirectory() as home:
        if owner:
            shutil.chown(home, owner)

        def run(program, *words):
            subprocess.run([programs / program, "--pgdata=data", *words], cwd=home, user=owner, check=True)

        run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        run("pg_ctl", "start", "--log=log", f"--options=-h '' -k '{home}'")
        try:
            yield home
        finally:
            run("pg_ctl", "stop", "--mode=immediate")
