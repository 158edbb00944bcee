"""Text files as people save them: the one place that decodes, and that reads numbers."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError

COMPRESSORS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}  # modules that a Python may be built without
# What word processors, web pages and DOS leave behind.
_PLAIN = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\x1a": None})


class Lines:
    """The lines of a file, with their line ends. `number` is that of the last one read."""

    def __init__(self, file: Iterable[str], number: int = 0) -> None:
        self._lines = (
            line if line.isascii() and line[:1] != "\x1a" else line.translate(_PLAIN) for line in file
        )
        self.number = number

    def __iter__(self) -> Iterator[str]:
        for line in self._lines:
            self.number += 1
            yield line

    def take(self, count: int, what: str) -> list[str]:
        lines = list(islice(self._lines, count))
        self.number += len(lines)
        if len(lines) < count:
            raise InputError(f"the file is cut off: it ends at line {self.number}, short of {what}")
        return lines

    def rows(self, count: int, columns: int, what: str, comment: str = "#") -> list[list[str]]:
        """The next `count` lines that are not blank, each split into at least `columns` words."""
        rows: list[list[str]] = []
        while len(rows) < count:
            [line] = self.take(1, f"its {count} {what}")
            words = line.partition(comment)[0].split()
            if 0 < len(words) < columns:
                raise InputError(
                    f"line {self.number} is cut off, or there are fewer than {count} {what}: {quoted(line)}"
                )
            if words:
                rows.append(words)
        return rows


@contextmanager
def open_lines(path: Path) -> Iterator[Lines]:
    # A legacy code page shows only in titles and remarks, so its letters need not be right.
    with io.TextIOWrapper(open_bytes(path), _encoding(head(path)), errors="replace") as file:
        yield Lines(file)


def open_bytes(path: Path) -> Any:
    return import_module(COMPRESSORS.get(path.suffix.lower(), "io")).open(path, "rb")


def head(path: Path, size: int = 4096) -> bytes:
    with open_bytes(path) as file:
        return bytes(file.read(size))


def extension(path: Path) -> str:
    """In lower case, and without that of any compression."""
    return (path.with_suffix("") if path.suffix.lower() in COMPRESSORS else path).suffix.lower()


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError("this is not a text file, as its extension says it should be")
    return "utf-8-sig"


def quoted(text: str) -> str:
    return repr(text.strip()[:60])


def integer(word: str, what: str) -> int:
    try:
        return int(word)
    except ValueError:
        raise InputError(f"expected {what}, not {quoted(word)}") from None


def tally(word: str, what: str) -> int:
    count = integer(word, f"the number of {what}")
    if count < 0:
        raise InputError(f"the number of {what} cannot be {count}")
    return count


def numbers(words: Sequence[str], what: str) -> Floats:
    try:
        return np.array(words, dtype=float)
    except ValueError:
        return np.array([_fortran_number(word, what) for word in words])


def _fortran_number(word: str, what: str) -> float:
    try:
        return float(word.lower().replace("d", "e"))
    except ValueError:
        advice = "; write decimals with a point" if "," in word else ""
        raise InputError(f"expected a number in {what}, not {quoted(word)}{advice}") from None


def check_last_number(line: str, models: Sequence[str]) -> None:
    """Refuse a last line that stops inside a number, going by the digits of the numbers in `models`."""
    if line[-1:].isspace():
        return
    decimals = {len(match[1]) if (match := re.fullmatch(r"-?\d*\.(\d+)", word)) else 0 for word in models}
    last = line.split()[-1]
    if len(decimals) == 1 and len(last.partition(".")[2]) < min(decimals):
        raise InputError(f"the file is cut off in its last number, {last!r}")
