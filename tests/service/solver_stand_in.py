"""An executable for METROMPC_CBC that misbehaves on request, and otherwise runs the real CBC."""

from pathlib import Path

import psutil
import pulp

_SCRIPT = """\
#!/bin/sh
for answer; do :; done
echo $$ >> "{folder}/started"
[ "$(wc -l < "{folder}/started")" -gt "$(cat "{folder}/grace")" ] || exec "{cbc}" "$@"
echo $$ >> "{folder}/moody"
case $(cat "{folder}/mood") in
    hang) trap '' TERM; sleep 600 & echo $! >> "{folder}/moody"; wait ;;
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
        (folder / "moody").touch()
        self.will("solve")

    def will(self, mood: str, after: int = 0) -> None:
        """Takes on the mood once it has solved `after` more programs."""
        for name, text in (("grace", len(self._listed("started")) + after), ("mood", mood)):
            (self._folder / "next").write_text(str(text))
            (self._folder / "next").replace(self._folder / name)

    def running(self) -> list[int]:
        """The processes that it has started in a mood, and that are still there."""
        return list(filter(alive, self._listed("moody")))

    def _listed(self, name: str) -> list[int]:
        return list(map(int, (self._folder / name).read_text().split()))


def alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
