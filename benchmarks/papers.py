"""The time and memory of `metrompc reproduce`.

    python benchmarks/papers.py [PAPER ...]

With no name it runs the two quick papers. `wang2015` and `liu2023` take a few minutes each.
"""

import os
import subprocess
import sys
import time


def measure(paper: str) -> str:
    command = [sys.executable, "-m", "metrompc", "reproduce", paper]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"`metrompc reproduce {paper}` failed; run it alone to see why")
    wall_s, cpu_s = time.perf_counter() - started, usage.ru_utime + usage.ru_stime
    return f"{paper:10} {wall_s:8.1f} {cpu_s:8.1f} {usage.ru_maxrss / 1024:9.0f}"


if __name__ == "__main__":
    print(f"{'paper':10} {'wall (s)':>8} {'CPU (s)':>8} {'peak (MB)':>9}")
    for name in sys.argv[1:] or ["wang2013a", "wang2013b"]:
        print(measure(name), flush=True)
