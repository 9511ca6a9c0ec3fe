"""Arguments in, Markdown tables out."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np


def parse_arguments(description: str | None, parts: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="what to run")
    return parser.parse_args()


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def mean_and_error(values: Sequence[float], digits: str = ".3f") -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):{digits}} ± {error:{digits}}"
