"""What the benchmark scripts share: timing commands, and generating seeded workloads."""

import os
import random
import shlex
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

Word = str | Path
ROWS_PER_BLOCK = 10_000


@dataclass(frozen=True)
class Run:
    seconds: float
    heap: int = 0
    output: bytes = b""

    def __add__(self, other: "Run") -> "Run":
        return Run(self.seconds + other.seconds, max(self.heap, other.heap))


def anonymous_memory(pid: int) -> int:
    """Resident bytes that no file backs: heap and stacks, without mapped packs."""
    try:
        lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    except OSError:
        return 0
    return sum(int(line.split()[1]) * 1024 for line in lines if line.startswith("RssAnon:"))


def run(command: Sequence[Word], folder: Path, *, keep: bool = False, env: dict[str, str] | None = None) -> Run:
    """Times a command that must succeed, and samples its heap every 20 ms."""
    peak, done = [0], threading.Event()

    def watch(pid: int) -> None:
        while not done.wait(0.02):
            peak[0] = max(peak[0], anonymous_memory(pid))

    start = time.perf_counter()
    stdout = subprocess.PIPE if keep else subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | (env or {})) as child:
        threading.Thread(target=watch, args=(child.pid,), daemon=True).start()
        output, errors = child.communicate()
    seconds = time.perf_counter() - start
    done.set()
    if child.returncode:
        sys.exit(f"{shlex.join(map(str, command))} failed: {errors.decode(errors='replace').strip()}")
    return Run(seconds, peak[0], output or b"")


def scratch() -> tempfile.TemporaryDirectory[str]:
    """A folder under TMPDIR, which should be on the disk to be measured."""
    return tempfile.TemporaryDirectory(prefix="dsv-bench-")


def spread(items: Sequence[int], count: int) -> list[int]:
    """Up to `count` of the items, evenly apart, with the first and the last."""
    return sorted({items[(len(items) - 1) * at // (count - 1)] for at in range(count)})


def bytes_below(*folders: Path) -> int:
    return sum(file.stat().st_size for folder in folders for file in folder.rglob("*") if file.is_file())


def store_bytes(repository: Path) -> int:
    return bytes_below(repository / ".dsv/objects", repository / ".dsv/packs")


class Readings:
    """Rows of a table of sensor readings, about 55 bytes each."""

    def __init__(self, seed: int) -> None:
        self.rng = rng = random.Random(seed)
        self.pools = [
            [f"20{year}-{month:02}-{day:02}" for year in (23, 24) for month in range(1, 13) for day in range(1, 29)],
            ["".join(rng.choices("abcdefghiklmnoprstuv", k=rng.randint(5, 11))) for _ in range(3000)],
            [f"{rng.gauss(12, 9):.3f}" for _ in range(100_000)],
            [f"{rng.expovariate(0.01):.2f}" for _ in range(100_000)],
            [f"{rng.getrandbits(40):010x}" for _ in range(100_000)],
        ]

    def rows(self, keys: Sequence[int]) -> list[str]:
        cells = (self.rng.choices(pool, k=len(keys)) for pool in self.pools)
        return [",".join(row) + "\n" for row in zip(map(str, keys), *cells)]

    def revise(self, rows: list[str], count: int) -> None:
        for at in self.rng.sample(range(len(rows)), count):
            rows[at] = self.rows([int(rows[at].split(",")[0])])[0]

    def blocks(self) -> Iterator[list[str]]:
        for start in range(0, sys.maxsize, ROWS_PER_BLOCK):
            yield self.rows(range(start, start + ROWS_PER_BLOCK))


def write_versions(folder: Path, megabytes: int, count: int) -> list[Path]:
    """Versions of one table. Each revises one row in a thousand, and grows by one in two hundred."""
    folder.mkdir(parents=True, exist_ok=True)
    readings, paths = Readings(1), [folder / f"{number:04}.csv" for number in range(count)]
    files = [path.open("w") for path in paths]
    written = 0
    for rows in readings.blocks():
        growing = [file for number, file in enumerate(files) if written < megabytes * 1e6 * (1 + number / 200)]
        if not growing:
            break
        for file in growing:
            readings.revise(rows, ROWS_PER_BLOCK // 1000)
            file.writelines(rows)
        written += sum(map(len, rows))
    for file in files:
        file.close()
    return paths


def write_files(folder: Path, count: int, per_folder: int, largest: int = 8000) -> None:
    """Small files, no two alike."""
    readings = Readings(2)
    text = "".join(readings.rows(range(300_000)))
    for number in range(count):
        parent = folder / f"{number // per_folder:04}"
        if number % per_folder == 0:
            parent.mkdir(parents=True)
        start = readings.rng.randrange(len(text) - largest)
        (parent / f"{number}.csv").write_text(f"{number}\n{text[start : start + readings.rng.randint(largest // 40, largest)]}")
