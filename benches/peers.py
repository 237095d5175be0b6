#!/usr/bin/env python3
"""Runs dsv beside whichever of Git, DVC, Mercurial, restic and borg are installed.

Two workloads: the versions of one file, and one folder of many files. Both are generated unless
given. Every restored file is compared with its source. Dirty pages are flushed before each step,
so that no tool pays for another's writes, and all tools run with a warm page cache.
"""

import argparse
import filecmp
import json
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from harness import Run, Word, bytes_below, run, scratch, write_files, write_versions

Commands = Sequence[Sequence[Word]]
Figures = dict[str, float]
GIT = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "gc.auto=0", "-c", "maintenance.auto=false"]
QUIET = {
    "GIT_CONFIG_GLOBAL": os.devnull,
    "DVC_NO_ANALYTICS": "1",
    "HGUSER": "a",
    "RESTIC_PASSWORD": "a",
    "RESTIC_REPOSITORY": "../store",
    "BORG_REPO": "../store",
}


@dataclass(frozen=True)
class Tool:
    """Commands run in a folder that holds `data`. `commit` and `restore` are given a version's name."""

    name: str
    init: Commands
    commit: Callable[[str], Commands]
    restore: Callable[[str], Commands]
    store: Sequence[str]
    mark: Callable[[str], Commands] = lambda _: []
    status: Commands = ()
    repack: Commands = ()


def tools(dsv: Path) -> list[Tool]:
    return [
        Tool(
            "dsv",
            init=[[dsv, "init"]],
            commit=lambda name: [[dsv, "add", "data"], [dsv, "commit", "-m", name]],
            mark=lambda name: [[dsv, "tag", name]],
            restore=lambda name: [[dsv, "checkout", name, "--", "data"]],
            store=[".dsv/objects", ".dsv/packs"],
            status=[[dsv, "status"]],
            repack=[[dsv, "repack"]],
        ),
        Tool(
            "git",
            init=[[*GIT, "init", "-q"]],
            commit=lambda name: [[*GIT, "add", "data"], [*GIT, "commit", "-qm", name]],
            mark=lambda name: [[*GIT, "tag", name]],
            restore=lambda name: [[*GIT, "checkout", "-q", name, "--", "data"]],
            store=[".git/objects"],
            status=[[*GIT, "status"]],
            repack=[[*GIT, "-c", "core.bigFileThreshold=2g", "repack", "-qadf", "--window=50", "--depth=50"]],
        ),
        Tool(
            "dvc",
            init=[["dvc", "init", "-q", "--no-scm"], ["dvc", "config", "core.check_update", "false"]],
            commit=lambda _: [["dvc", "add", "-q", "data"]],
            mark=lambda name: [["cp", "data.dvc", f"../{name}"]],
            restore=lambda name: [["cp", f"../{name}", "data.dvc"], ["dvc", "checkout", "-q", "-f"]],
            store=[".dvc/cache"],
            status=[["dvc", "status"]],
        ),
        Tool(
            "hg",
            init=[["hg", "init"]],
            commit=lambda name: [["hg", "commit", "-qAm", name]],
            mark=lambda name: [["hg", "tag", "--local", name]],
            restore=lambda name: [["hg", "revert", "-qC", "-r", name, "data"]],
            store=[".hg/store"],
            status=[["hg", "status"]],
        ),
        Tool(
            "restic",
            init=[["restic", "init", "-q"]],
            commit=lambda name: [["restic", "backup", "-q", "--no-cache", "--tag", name, "data"]],
            restore=lambda name: [["restic", "restore", "-q", "--no-cache", "--tag", name, "latest", "--target", "."]],
            store=["../store"],
        ),
        Tool(
            "borg",
            init=[["borg", "init", "-e", "none"]],
            commit=lambda name: [["borg", "create", "-C", "zstd,3", f"::{name}", "data"]],
            restore=lambda name: [["borg", "extract", f"::{name}"]],
            store=["../store"],
        ),
    ]


def step(commands: Commands, folder: Path) -> Run:
    os.sync()
    env = QUIET | {"BORG_BASE_DIR": str(folder.parent / "borg"), "DVC_SITE_CACHE_DIR": str(folder.parent / "dvc")}
    return sum((run(command, folder, env=env) for command in commands), Run(0))


def one_file(tool: Tool, folder: Path, versions: Sequence[Path]) -> Figures:
    data, commits = folder / "data", Run(0)
    for number, version in enumerate(versions):
        data.unlink(missing_ok=True)
        shutil.copyfile(version, data)
        commits += step(tool.commit(f"v{number}"), folder)
        step(tool.mark(f"v{number}"), folder)
    stored = [folder / part for part in tool.store]
    figures = {"commit s": commits.seconds / len(versions), "store MB": bytes_below(*stored) / 1e6}
    repack = step(tool.repack, folder)
    if tool.repack:
        figures |= {"repack s": repack.seconds, "repacked MB": bytes_below(*stored) / 1e6}
    data.unlink()
    restore = step(tool.restore("v0"), folder)
    if not filecmp.cmp(data, versions[0], shallow=False):
        raise SystemExit(f"{tool.name} restored wrong bytes")
    return figures | {"restore s": restore.seconds, "heap MB": (commits + repack + restore).heap / 1e6}


def many_files(tool: Tool, folder: Path, tree: Path) -> Figures:
    run(["cp", "-r", tree, "data"], folder)
    commit = step(tool.commit("v0"), folder)
    step(tool.mark("v0"), folder)
    figures = {"commit s": commit.seconds, "store MB": bytes_below(*(folder / part for part in tool.store)) / 1e6}
    if tool.status:
        figures["status s"] = sorted(step(tool.status, folder).seconds for _ in range(5))[2]
    # Moved aside and not deleted: ext4 is slow to make files while it avoids inodes freed just now.
    (folder / "data").rename(folder.parent / "aside")
    restore = step(tool.restore("v0"), folder)
    run(["diff", "-rq", tree, "data"], folder)
    return figures | {"restore s": restore.seconds, "heap MB": (commit + restore).heap / 1e6}


def floor(folder: Path, version: Path) -> Figures:
    """Merely hashing one version and copying it durably, for comparison with commit and restore."""
    hashing = [["b3sum", version]] if shutil.which("b3sum") else []
    seconds = step([*hashing, ["cp", "--reflink=never", version, "data"], ["sync", "data"]], folder).seconds
    return {"commit s": seconds, "restore s": seconds}


def print_table(title: str, results: dict[str, Figures]) -> None:
    columns = list(results["dsv"])
    rows = dict(results)
    for peer, figures in results.items():
        if peer != "dsv":
            rows[f"dsv / {peer}"] = {key: results["dsv"][key] / value for key, value in figures.items() if value}
    print(f"\n{title:16}" + "".join(f"{column:>13}" for column in columns))
    for name, figures in rows.items():
        print(f"{name:16}" + "".join(f"{figures[column]:13.3f}" if column in figures else " " * 13 for column in columns), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("dsv", type=Path, help="a release build")
    parser.add_argument("--versions", type=Path, help="a folder with the versions of one file, in name order")
    parser.add_argument("--tree", type=Path, help="a folder of many files")
    parser.add_argument("--megabytes", type=int, default=600, help="of the generated file")
    parser.add_argument("--files", type=int, default=100_000, help="in the generated folder")
    parser.add_argument("--peers", nargs="*", default=["git", "dvc", "hg", "restic", "borg"])
    parser.add_argument("--json", type=Path, help="also write the figures here")
    args = parser.parse_args()
    chosen = [tool for tool in tools(args.dsv.resolve()) if tool.name == "dsv" or (tool.name in args.peers and shutil.which(tool.name))]
    results: dict[str, dict[str, Figures]] = {}
    with scratch() as name:
        top = Path(name)

        def measure(title: str, workload: Callable[[Tool, Path], Figures]) -> None:
            for tool in chosen:
                folder = top / title / tool.name / "work"
                folder.mkdir(parents=True)
                step(tool.init, folder)
                results.setdefault(title, {})[tool.name] = workload(tool, folder)
                print(title, tool.name, results[title][tool.name], file=sys.stderr)

        if args.versions or not args.tree:
            versions = sorted(args.versions.resolve().iterdir()) if args.versions else write_versions(top / "versions", args.megabytes, 6)
            measure("one file", lambda tool, folder: one_file(tool, folder, versions))
            results["one file"]["floor"] = floor(top, versions[0])
            print_table("one file", results["one file"])
        if args.tree or not args.versions:
            tree = args.tree.resolve() if args.tree else top / "tree"
            if not args.tree:
                write_files(tree, args.files, 1000)
            measure("many files", lambda tool, folder: many_files(tool, folder, tree))
            print_table("many files", results["many files"])
    if args.json:
        args.json.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
