#!/usr/bin/env python3
"""Plots store size against measured checkout time: dsv at several budgets, and the installed peers."""

import argparse
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from statistics import median

from harness import bytes_below, scratch, spread
from peers import step, tools

BUDGETS = ["1x", "1.1x", "1.5x", "2x", "4x", "10x"]


@dataclass(frozen=True)
class Point:
    label: str
    megabytes: float
    seconds: float
    is_dsv: bool


def trade_off(dsv: Path, versions: Sequence[Path]) -> list[Point]:
    points, names = [], [f"v{number}" for number in spread(range(len(versions)), 8)]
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
            # The ends of the curve may coincide, so their labels go to either side.
            anchor, right, down = {BUDGETS[0]: ("end", -9, 4), BUDGETS[-1]: ("start", 9, 4)}.get(point.label, ("middle", 0, -9))
            parts.append(f'<text x="{left + right:.0f}" y="{top + down:.0f}" text-anchor="{anchor}" fill="{colour}">{label}</text>')
    return "\n".join([*parts, "</svg>\n"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dsv", type=Path, help="a release build")
    parser.add_argument("folder", type=Path, help="the versions of one file, in name order")
    parser.add_argument("plot", type=Path, help="the SVG file to write")
    args = parser.parse_args()
    versions = sorted(args.folder.iterdir())
    points = trade_off(args.dsv.resolve(), versions)
    for point in points:
        print(f"{point.label:8}{point.megabytes:10.2f} MB{point.seconds * 1000:9.1f} ms")
    args.plot.write_text(plot(points, f"{len(versions)} versions of {args.folder.name}: size against checkout time"))


if __name__ == "__main__":
    main()
