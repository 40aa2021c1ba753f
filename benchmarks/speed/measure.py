"""Timing a command, with the peak memory of all its processes. Needs Linux's /proc."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

CHECKOUT = Path(__file__).resolve().parents[2]


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    cores: float  # CPU time over wall time
    output: str

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def resident_mb(pid: int) -> float:
    """Of a process and its descendants."""
    total = 0.0
    with suppress(OSError, IndexError):
        total = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(resident_mb(int(child)) for child in children.read_text().split())
    return total


def measure(*command: object, cwd: Path = CHECKOUT) -> Cost:
    with tempfile.TemporaryFile("w+") as log:
        began, peak = time.perf_counter(), 0.0
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=subprocess.STDOUT, cwd=cwd)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, resident_mb(process.pid))
            time.sleep(0.05)
        seconds, usage = time.perf_counter() - began, ended[2]
        process.returncode = os.waitstatus_to_exitcode(ended[1])
        log.seek(0)
        output = log.read()
    if process.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{output}")
    return Cost(seconds, peak, (usage.ru_utime + usage.ru_stime) / seconds, output)


def pvassets(*arguments: object) -> Cost:
    return measure(sys.executable, "-m", "pvassets", *arguments)


def megabytes(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def row(work: str, ours: object, other: object, result: str, target: str) -> None:
    print(f"| {work} | {ours} | {other} | {result} | {target} |", flush=True)
