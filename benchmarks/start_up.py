"""How long `--help` takes."""

import subprocess
import sys
import time

from benchmarks.harness import Row

TARGET_SECONDS = 0.3


def seconds(*arguments: str) -> float:
    times = []
    for _ in range(9):
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def measure() -> list[Row]:
    bare = seconds("-c", "import click")
    taken = {name: seconds("-m", name.replace("-", "_"), "--help") for name in ("pacewire", "pacewire-agent")}
    return [
        Row(
            f"`{name} --help`",
            f"{value:.2f} s",
            f"{bare:.2f} s to start Python and import click",
            f"{value / bare:.1f} times",
            f"{TARGET_SECONDS} s",
            value <= TARGET_SECONDS,
        )
        for name, value in taken.items()
    ]
