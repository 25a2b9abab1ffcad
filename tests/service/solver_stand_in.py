"""An executable for METROMPC_CBC that misbehaves on request, and otherwise runs the real CBC."""

from pathlib import Path

import psutil
import pulp

_SCRIPT = """\
#!/bin/sh
for answer; do :; done
echo $$ >> "{folder}/started"
case $(cat "{folder}/mood") in
    hang) trap '' TERM; sleep 600 & echo $! >> "{folder}/started"; wait ;;
    crash) kill -KILL $$ ;;
    garbage) printf 'Optimal - objective value 0\\n\\377\\376 what\\n' > "$answer"; exit ;;
    lie) printf 'Optimal - objective value 0\\n0 x0000000 -1e9 0\\n' > "$answer"; exit ;;
    wait) while [ "$(cat "{folder}/mood")" = wait ]; do sleep 0.02; done ;;
esac
exec "{cbc}" "$@"
"""


class SolverStandIn:
    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self._folder = folder
        self.path = folder / "cbc"
        self.path.write_text(_SCRIPT.format(folder=folder, cbc=pulp.PULP_CBC_CMD.pulp_cbc_path))
        self.path.chmod(0o755)
        (folder / "started").touch()
        self.will("solve")

    def will(self, mood: str) -> None:
        (self._folder / "next").write_text(mood)
        (self._folder / "next").replace(self._folder / "mood")

    def running(self) -> list[int]:
        """The processes that it has started and that are still there."""
        return list(filter(_alive, map(int, (self._folder / "started").read_text().split())))


def _alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
