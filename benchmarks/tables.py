"""Arguments in, Markdown tables out."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np


def run_parts(description: str | None, **parts: Callable[[Path], None]) -> None:
    """Run the parts that the command line names, each on the folder of data sets."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="what to run")
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.data)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def mean_and_error(values: Sequence[float], digits: str = ".3f") -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):{digits}} ± {error:{digits}}"
