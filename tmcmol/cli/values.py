"""The kinds of value that options take."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any


def whole(text: str) -> int:
    """Also takes 1e6."""
    try:
        if re.fullmatch(r"\d+(\.\d+)?[eE]\d\d?", text) and float(text).is_integer():
            return int(float(text))
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}") from None


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None


def path(text: str) -> Path:
    return Path(text).expanduser()


def list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [kind(item.strip()) for item in text.split(",")]


def pair(text: str) -> list[float]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"expected two numbers and a comma, not {text!r}")
    return list_of(number)(text)


def indices(text: str) -> list[int]:
    """0,1,8-11"""
    found: list[int] = []
    for item in text.split(","):
        if match := re.fullmatch(r"\s*(\d{1,7})-(\d{1,7})\s*", item):
            first, last = map(int, match.groups())
            if first > last:
                raise argparse.ArgumentTypeError(f"the range {item} runs backwards")
            found += range(first, last + 1)
        else:
            found.append(whole(item))
    return found


def distances(text: str) -> list[float]:
    """1,2,5 or first:last:count"""
    if text.count(":") != 2:
        return list_of(number)(text)
    *ends, count = text.split(":")
    (first, last), gaps = map(number, ends), whole(count) - 1
    if not 0 < gaps < 1000:
        raise argparse.ArgumentTypeError("the count in first:last:count must be from 2 to 1000")
    return [first + (last - first) * index / gaps for index in range(gaps + 1)]
