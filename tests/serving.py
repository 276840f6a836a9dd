"""Starts `sparpath serve` on a free port of the loopback address."""

import contextlib
import subprocess


@contextlib.contextmanager
def serving(binary, *flags):
    """Gives the address and the process, which must end cleanly."""
    process = subprocess.Popen([binary, "serve", "--bind", "127.0.0.1:0", *flags], stderr=subprocess.PIPE, text=True)
    try:
        line = process.stderr.readline()
        assert line.startswith("Listening"), line
        yield line.split()[-1], process
    finally:
        process.terminate()
        _, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (0, ""), (process.returncode, errors)
