#!/usr/bin/env python3
"""Checks the cost model against the clock, and plots store size against measured read time.

Each folder holds the versions of one file, in name order. It is repacked under several goals and
compressors, and a spread of its versions is read each time. A read's predicted time is its
recreation cost over the speed that dsv calibrated, plus the time that dsv takes to do nothing.
"""

import argparse
import json
import math
import shutil
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from statistics import median

from harness import Word, bytes_below, run, scratch
from peers import step, tools

BUDGETS = ["1x", "1.1x", "1.5x", "2x", "4x"]
SETTINGS = [["--storage-budget", "1x"], ["--storage-budget", "2x"], ["--max-depth", "3"], ["--compress", "deflate"]]
SAMPLES = 8


@dataclass(frozen=True)
class Point:
    label: str
    megabytes: float
    seconds: float
    is_dsv: bool


def spread(items: Sequence[int]) -> list[int]:
    return sorted({items[(len(items) - 1) * at // (SAMPLES - 1)] for at in range(SAMPLES)})


def fastest(command: Sequence[Word], folder: Path) -> float:
    return min(run(command, folder).seconds for _ in range(5))


def commit_all(dsv: Path, folder: Path, versions: Sequence[Path]) -> None:
    run([dsv, "init"], folder)
    for version in versions:
        shutil.copyfile(version, folder / "data")
        run([dsv, "add", "data"], folder)
        run([dsv, "commit", "--allow-empty", "-m", version.name], folder)
    (folder / "empty").touch()
    run([dsv, "add", "empty"], folder)
    run([dsv, "commit", "-m", "empty"], folder)


def errors(dsv: Path, versions: Sequence[Path]) -> dict[str, list[float]]:
    """Each read's relative error, under each heading that it belongs to."""
    found: dict[str, list[float]] = defaultdict(list)
    with scratch() as name:
        folder = Path(name)
        commit_all(dsv, folder, versions)
        speed = 0.0
        for flags in SETTINGS:
            run([dsv, "repack", *flags], folder)
            stats = json.loads(run([dsv, "stats", "--json", "--time", "--top", "1000000"], folder, keep=True).output)
            speed = speed or stats["read_speed"]
            idle = fastest([dsv, "cat", "HEAD:empty"], folder)
            stored = [version for version in stats["slowest"] if version["size"]]
            for version in (stored[at] for at in spread(range(len(stored)))):
                measured = fastest([dsv, "cat", f"{version['commit']}:data"], folder)
                error = abs(idle + version["recreation"] / speed - measured) / measured
                depth = "depth 0" if version["depth"] == 0 else "depth 1 to 9" if version["depth"] < 10 else "depth 10 or more"
                for heading in ("all", depth, "deflate" if "deflate" in flags else "zstd"):
                    found[heading].append(error)
    return found


def trade_off(dsv: Path, versions: Sequence[Path]) -> list[Point]:
    points, names = [], [f"v{number}" for number in spread(range(len(versions)))]
    for tool in (tool for tool in tools(dsv) if tool.name == "dsv" or shutil.which(tool.name)):
        with scratch() as name:
            folder = Path(name) / "work"
            folder.mkdir()
            step(tool.init, folder)
            for number, version in enumerate(versions):
                (folder / "data").unlink(missing_ok=True)
                shutil.copyfile(version, folder / "data")
                step([*tool.commit(f"v{number}"), *tool.mark(f"v{number}")], folder)
            repacks = {budget: [[dsv, "repack", "--storage-budget", budget]] for budget in BUDGETS}
            for label, repack in (repacks if tool.name == "dsv" else {tool.name: tool.repack}).items():
                step(repack, folder)
                times = []
                for version_name in names * 3:
                    (folder / "data").unlink()
                    times.append(step(tool.restore(version_name), folder).seconds)
                stored = bytes_below(*(folder / part for part in tool.store))
                points.append(Point(label, stored / 1e6, median(times), tool.name == "dsv"))
                shutil.rmtree(folder / ".dsv/cache", ignore_errors=True)
    return points


def plot(points: Sequence[Point], title: str) -> str:
    """Both axes are logarithmic, in whole decades."""
    def decades(values: list[float]) -> range:
        return range(math.floor(math.log10(min(values))), math.ceil(math.log10(max(values))) + 1)

    across, up = decades([point.megabytes for point in points]), decades([point.seconds * 1000 for point in points])

    def x(megabytes: float) -> float:
        return 70 + 600 * (math.log10(megabytes) - across[0]) / (len(across) - 1)

    def y(milliseconds: float) -> float:
        return 340 - 290 * (math.log10(milliseconds) - up[0]) / (len(up) - 1)

    parts = ['<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 400" font-family="sans-serif" font-size="12">']
    parts.append(f'<rect width="720" height="400" fill="white"/><text x="70" y="26" font-size="15">{escape(title)}</text>')
    for value in (10.0**power for power in across):
        parts.append(f'<path d="M{x(value):.0f} 50V340" stroke="#ddd"/><text x="{x(value):.0f}" y="358" text-anchor="middle">{value:g}</text>')
    for value in (10.0**power for power in up):
        parts.append(f'<path d="M70 {y(value):.0f}H670" stroke="#ddd"/><text x="62" y="{y(value) + 4:.0f}" text-anchor="end">{value:g}</text>')
    parts.append('<text x="370" y="384" text-anchor="middle">store (MB)</text>')
    parts.append('<text transform="translate(20 195) rotate(-90)" text-anchor="middle">median checkout (ms)</text>')
    curve = " ".join(f"{x(point.megabytes):.0f},{y(point.seconds * 1000):.0f}" for point in points if point.is_dsv)
    parts.append(f'<polyline points="{curve}" fill="none" stroke="#1a66c2" stroke-width="2"/>')
    for point in points:
        left, top, colour = x(point.megabytes), y(point.seconds * 1000), "#1a66c2" if point.is_dsv else "#555"
        parts.append(f'<circle cx="{left:.0f}" cy="{top:.0f}" r="4" fill="{colour}"/>')
        if not point.is_dsv or point.label in (BUDGETS[0], BUDGETS[-1]):
            label = f"dsv {point.label}" if point.is_dsv else point.label
            parts.append(f'<text x="{left:.0f}" y="{top - 9:.0f}" text-anchor="middle" fill="{colour}">{label}</text>')
    return "\n".join([*parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("dsv", type=Path, help="a release build")
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--plot", type=Path, help="instead, write the plot for the first folder here")
    args = parser.parse_args()
    dsv = args.dsv.resolve()
    if args.plot:
        versions = sorted(args.folders[0].iterdir())
        points = trade_off(dsv, versions)
        for point in points:
            print(f"{point.label:8}{point.megabytes:10.2f} MB{point.seconds * 1000:9.1f} ms")
        args.plot.write_text(plot(points, f"{len(versions)} versions of {args.folders[0].name}: size against checkout time"))
        return
    together: dict[str, list[float]] = defaultdict(list)
    for folder in args.folders:
        found = errors(dsv, sorted(folder.iterdir()))
        print(f"{folder.name:18}median error {median(found['all']):4.0%}, worst {max(found['all']):4.0%}", flush=True)
        for heading, values in found.items():
            together[heading] += values
    for heading, values in sorted(together.items()):
        print(f"{heading:18}median error {median(values):4.0%}, worst {max(values):4.0%} of {len(values)} reads")


if __name__ == "__main__":
    main()
