"""Timing and reporting, shared by the benchmarks."""

import argparse
import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def report(name: str, ours: float, peers: float, limit: float | None = None) -> None:
    ratio = ours / peers
    verdict = "" if limit is None else f"  limit {limit:g}: {'ok' if ratio <= limit else 'MISSED'}"
    print(f"{name:<58} {ours:9.4g} / {peers:9.4g} = {ratio:6.3g}{verdict}", flush=True)


def run_sections(description: str | None, *sections: Callable[[], None]) -> None:
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(by_name)}; default: all")
    for name in parser.parse_args().sections or by_name:
        if name not in by_name:
            parser.error(f"no section {name}")
        by_name[name]()
