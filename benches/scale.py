#!/usr/bin/env python3
"""Measures how dsv grows: with file size, files and versions, and where its bases are.

Each part generates its own data. Name parts to run only those; all of them need about 30 GB.
"""

import argparse
import itertools
import os
import random
import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

from harness import ROWS_PER_BLOCK, Readings, Run, Word, bytes_below, run, scratch, store_bytes, write_files

Steps = dict[str, Run]


class Repository:
    def __init__(self, dsv: Path, folder: Path) -> None:
        self.dsv, self.folder = dsv, folder
        folder.mkdir(parents=True, exist_ok=True)
        self("init")

    def __call__(self, *words: Word, keep: bool = False) -> Run:
        os.sync()
        return run([self.dsv, *words], self.folder, keep=keep)

    def commit(self) -> Run:
        return self("add", "-A") + self("commit", "-m", "next")

    def median(self, *words: Word) -> Run:
        return sorted((self(*words) for _ in range(5)), key=lambda done: done.seconds)[2]


def print_growth(title: str, small: Steps, large: Steps) -> None:
    print(f"\n{title:28}{'1x s':>9}{'10x s':>9}{'ratio':>8}{'heap MiB':>10}")
    for step, one in small.items():
        ten = large[step]
        print(f"{step:28}{one.seconds:9.2f}{ten.seconds:9.2f}{ten.seconds / one.seconds:8.1f}{max(one.heap, ten.heap) / 2**20:10.0f}", flush=True)


def edit_in_place(path: Path, rng: random.Random) -> None:
    """Overwrites a few bytes in every 50 kB."""
    with path.open("r+b") as file:
        for start in range(0, path.stat().st_size - 50_000, 50_000):
            file.seek(start + rng.randrange(49_000))
            file.write(b"%04d" % rng.randrange(10_000))


def write_table(path: Path, megabytes: int) -> None:
    """Rows in key order. Blocks are reused under new keys, which is far quicker than making new ones."""
    readings = Readings(3)
    blocks = [b"".join(b"@" + row[1:].encode() for row in readings.rows(range(ROWS_PER_BLOCK, 2 * ROWS_PER_BLOCK))) for _ in range(100)]
    with path.open("wb") as file:
        for number in itertools.count(1):
            if file.tell() >= megabytes * 1_000_000:
                break
            file.write(blocks[number % len(blocks)].replace(b"@", b"%d" % number))


def with_table(dsv: Path, top: Path, megabytes: int) -> tuple[Repository, Path]:
    """A new repository and its one table, not yet added."""
    repository = Repository(dsv, top / str(megabytes))
    data = repository.folder / "data.csv"
    write_table(data, megabytes)
    return repository, data


def medians(rounds: Sequence[Steps]) -> Steps:
    return {step: Run(median(one[step].seconds for one in rounds), max(one[step].heap for one in rounds)) for step in rounds[0]}


def size(dsv: Path, top: Path) -> None:
    def steps(megabytes: int) -> Steps:
        repository, data = with_table(dsv, top, megabytes)
        os.sync()
        done = {"cp and sync, no dsv": run(["cp", "--reflink=never", data, "copy"], top) + run(["sync", "copy"], top)}
        (top / "copy").unlink()
        done["commit"] = repository.commit()
        edit_in_place(data, random.Random(4))
        done["commit an edit"] = repository.commit()
        done["repack"] = repository("repack")
        done["checkout the oldest"] = repository("checkout", "main~1")
        done["fsck"] = repository("fsck")
        shutil.rmtree(repository.folder)
        return done

    small, large = zip(*((steps(600), steps(6000)) for _ in range(3)))
    print_growth("one file of 0.6 and 6 GB", medians(small), medians(large))


def shuffled(dsv: Path, top: Path) -> None:
    def steps(megabytes: int) -> Steps:
        repository, data = with_table(dsv, top, megabytes)
        repository.commit()
        run(["shuf", "-o", data, data], top)
        done = {"commit": repository.commit(), "repack": repository("repack")}
        print(f"{megabytes} MB and its shuffle: {store_bytes(repository.folder) / 1e6:.0f} MB stored")
        done["checkout both"] = repository("checkout", "main~1") + repository("checkout", "main")
        done["diff"] = repository("diff", "main~1", "main", "--stat")
        done["fsck"] = repository("fsck")
        shutil.rmtree(repository.folder)
        return done

    print_growth("the same, rows shuffled", steps(600), steps(6000))


def files(dsv: Path, top: Path) -> None:
    def steps(count: int, per_folder: int) -> Steps:
        repository = Repository(dsv, top / f"{count}-{per_folder}")
        write_files(repository.folder / "data", count, per_folder, largest=800)
        done = {"commit": repository.commit(), "status": repository.median("status")}
        (repository.folder / "data/0000/7.csv").write_text("edited")
        done["commit one edit"] = repository.commit()
        done["switch by one file"] = repository("checkout", "main~1")
        (repository.folder / "data").rename(top / f"aside-{count}-{per_folder}")
        done["restore"] = repository("restore", "data")
        done["repack"] = repository("repack")
        done["fsck"] = repository("fsck")
        return done

    print_growth("0.1 and 1 M files, nested", steps(100_000, 1000), steps(1_000_000, 1000))
    print_growth("0.1 and 1 M in one folder", steps(100_000, 100_000), steps(1_000_000, 1_000_000))


def versions(dsv: Path, top: Path) -> None:
    def steps(count: int) -> Steps:
        folder = top / str(count)
        done = {"generate": run([dsv, "generate", folder, "--commits", str(count), "--rows", "100"], top)}
        repository = Repository(dsv, folder)
        done["log"] = repository.median("log", "--oneline")
        done["repack"] = repository("repack")
        done["fsck"] = repository.median("fsck")
        return done

    print_growth("10,000 and 100,000 versions", steps(10_000), steps(100_000))


def small_history(repository: Repository, rows: int) -> Callable[[int], None]:
    """Returns a function that commits so many more edits of one table."""
    readings = Readings(5)
    table = readings.rows(range(rows))

    def extend(count: int) -> None:
        for _ in range(count):
            readings.revise(table, 1 + rows // 1000)
            (repository.folder / "data.csv").write_text("".join(table))
            run([repository.dsv, "add", "data.csv"], repository.folder)
            run([repository.dsv, "commit", "-m", "next"], repository.folder)

    return extend


def incremental(dsv: Path, top: Path) -> None:
    repository = Repository(dsv, top)
    extend = small_history(repository, 50_000)
    extend(300)
    full = repository("repack")
    extend(3)
    again = repository("repack")
    print(f"\nrepack of 300 versions {full.seconds:.2f} s, after 3 more {again.seconds:.2f} s: {again.seconds / full.seconds:.3f}")


def unpacked(dsv: Path, top: Path) -> None:
    repository, times = Repository(dsv, top), []
    extend = small_history(repository, 2000)
    for more in (100, 2900):
        extend(more)
        times.append(sum(run([dsv, "cat", f"HEAD~{age}:data.csv"], top).seconds for age in range(100)) * 10)
    print(f"\nreading a recent version after 100 commits {times[0]:.2f} ms, after 3,000 with no repack {times[1]:.2f} ms")


def ranges(dsv: Path, top: Path) -> None:
    repository, rng = Repository(dsv, top), random.Random(6)
    write_table(top / "data.csv", 600)
    for _ in range(21):
        edit_in_place(top / "data.csv", rng)
        repository.commit()
    whole, part = repository.median("cat", "HEAD:data.csv"), repository.median("cat", "HEAD:data.csv", "--range", "300MB:1MB")
    print(f"\n600 MB at depth 20: all {whole.seconds:.3f} s, 1 MB {part.seconds:.3f} s: {part.seconds / whole.seconds:.3f}")


def forks(dsv: Path, top: Path) -> None:
    repository, readings = Repository(dsv, top), Readings(7)
    variants = [readings.rows(range(8000))]
    while len(variants) < 100:
        variants.append(list(readings.rng.choice(variants)))
        readings.revise(variants[-1], readings.rng.randint(5, 200))
    for rows in variants:
        (top / f"{readings.rng.getrandbits(48):x}").write_text("".join(rows))
    repository.commit()
    sizes = {}
    for name, flags in (("default", []), ("all pairs", ["--window", "100"])):
        repository("repack", "--full", *flags)
        sizes[name] = store_bytes(top)
    if shutil.which("git"):
        git = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org"]
        for words in (["init", "-q"], ["add", ":!.dsv"], ["commit", "-qm", "all"], ["repack", "-qadf", "--window=50", "--depth=50"]):
            run([*git, *words], top)
        sizes["Git"] = bytes_below(top / ".git/objects")
    print("\n100 forks: " + ", ".join(f"{name} {value:,} B ({sizes['default'] / value:.3f})" for name, value in sizes.items()))


def main() -> None:
    parts = {part.__name__: part for part in (forks, incremental, unpacked, ranges, versions, size, shuffled, files)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("dsv", type=Path, help="a release build")
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in args.parts or parts:
        with scratch() as top:
            parts[name](args.dsv.resolve(), Path(top))


if __name__ == "__main__":
    main()
