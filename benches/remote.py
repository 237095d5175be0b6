#!/usr/bin/env python3
"""Counts the bytes that clones, lazy reads and pushes move, for the figures in docs/remotes.md.

Usage: remote.py DSV SOURCE...      Each SOURCE is a Git repository or bundle.

A history is imported, repacked and pushed to a folder, which a counting static server on loopback
then serves. A version's chain is the bytes of its records, read here from the remote's catalog.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

READS = 12


class Site(ThreadingHTTPServer):
    def __init__(self, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), Files)
        self.folder = folder
        self.sent: list[int] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def count(self) -> tuple[int, int]:
        """The bytes and requests since the last count."""
        sent, self.sent = self.sent, []
        return sum(sent), len(sent)


class Files(BaseHTTPRequestHandler):
    server: Site

    def do_GET(self) -> None:
        body = (self.server.folder / self.path[1:]).read_bytes()
        span = self.headers.get("Range", "").removeprefix("bytes=")
        self.send_response(206 if span else 200)
        if span:
            first, last = map(int, span.split("-"))
            self.send_header("Content-Range", f"bytes {span}/{len(body)}")
            body = body[first : last + 1]
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.server.sent.append(len(body))
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


def chain_bytes(remote: Path) -> dict[str, int]:
    """Each object's chain, in a remote that has had one push."""
    parts = sorted((remote / "packs").iterdir(), key=lambda part: int(part.suffix[1:]))
    data = b"".join(part.read_bytes() for part in parts)

    def number(at: int, width: int) -> int:
        return int.from_bytes(data[at : at + width], "little")

    def varints(at: int) -> Iterator[int]:
        value = shift = 0
        for byte in data[at:]:
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                yield value
                value = shift = 0

    trailer = len(data) - 4 - number(len(data) - 4, 4)
    index, count = number(trailer - 28, 8), number(trailer - 20, 4)
    width = (index.bit_length() + 7) // 8
    offsets = [number(index + 32 * count + width * at, width) for at in range(count)] + [index]
    codes = varints(trailer)
    chains: list[int] = []
    for at in range(next(codes)):
        back = next(codes) - 2
        chains.append(offsets[at + 1] - offsets[at] + (chains[at - back] if back > 0 else 0))
    return {data[index + 32 * at :][:32].hex(): chain for at, chain in enumerate(chains)}


def measure(program: Path, source: Path, top: Path) -> str:
    def dsv(folder: str, *args: str) -> bytes:
        return subprocess.run([program, "-C", top / folder, *args], check=True, stdout=subprocess.PIPE).stdout

    def report(folder: str, *args: str) -> Any:
        return json.loads(dsv(folder, *args, "--json"))

    dsv(".", "init", "own")
    dsv("own", "import", "git", str(source))
    dsv("own", "repack")
    stats = report("own", "stats", "--top", "1000000")
    dsv("own", "remote", "add", "origin", str(top / "remote"))
    dsv("own", "push", "--all", "--tags")
    site = Site(top / "remote")
    url = f"http://127.0.0.1:{site.server_port}"

    dsv(".", "clone", url, "full")
    cloned, requests = site.count()
    dsv(".", "clone", "--lazy", url, "lazy")
    listed, _ = site.count()

    files, chains = stats["slowest"], chain_bytes(top / "remote")
    worst, most = 0.0, 0
    for at in range(READS):
        version = files[at * (len(files) - 1) // (READS - 1)]
        shutil.copytree(top / "lazy", top / "reader")
        dsv("reader", "cat", f"{version['commit']}:{version['path']}")
        shutil.rmtree(top / "reader")
        read, count = site.count()
        worst, most = max(worst, read / chains[version["id"]]), max(most, count)
    site.shutdown()
    packed = stats["storage"]
    return (
        f"| {source.stem} | {packed:,} | {cloned:,} | {cloned / packed:.3f} | {requests} "
        f"| {listed:,} | {worst:.3f} | {most} |"
    )


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    print("| History | Packed | Clone | Ratio | Requests | Lazy clone | Read / chain | Requests |")
    print("| --- |" + " ---: |" * 7)
    for source in sys.argv[2:]:
        with tempfile.TemporaryDirectory() as top:
            print(measure(Path(sys.argv[1]).resolve(), Path(source).resolve(), Path(top)), flush=True)


if __name__ == "__main__":
    main()
