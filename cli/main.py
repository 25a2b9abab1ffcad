"""The entry point: turns bad input and Ctrl-C into an exit status, with no traceback."""

import io
import sys

from metrompc.models.errors import InputError
from metrompc.models.phrases import escaped


def main() -> None:
    if sys.platform == "win32":
        print("metrompc: on Windows, run it inside WSL (`wsl --install`)", file=sys.stderr)
        sys.exit(2)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may lie outside the output's code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Importing takes long enough to be interrupted.
        from metrompc.cli.commands import app

        app()
    except InputError as error:
        lines = map(escaped, f"metrompc: {error}".split("\n"))
        print(*lines, sep="\n", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("metrompc: out of memory; use a smaller input, or allow it more", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
