"""The lines and fields of PLINK's text files."""

import codecs
import csv
from collections import Counter
from pathlib import Path

Line = tuple[int, list[str]]
"""Its number in the file, and its fields."""


def _decoded(text: bytes) -> str:
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return text.decode("utf-16")
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", "backslashreplace")


def split_lines(path: Path, text: bytes, may_be_delimited: bool = False) -> list[Line]:
    """At white space, less the quotes that R adds. Blank lines and those after ## are skipped.

    A table that ``may_be_delimited`` is split at tabs or commas if that gives all its lines one
    length, so that a field may be empty or hold a space.
    """
    lines = [
        (number, line)
        for number, line in enumerate(_decoded(text).splitlines(), 1)
        if line.strip(" \t,;") and not line.startswith("##")
    ]
    if not lines:
        raise ValueError(f"{path} is empty. Write it again.")
    return (may_be_delimited and _delimited(lines)) or _spaced(path, lines)


def _delimited(lines: list[tuple[int, str]]) -> list[Line] | None:
    numbers, texts = zip(*lines)
    for delimiter in "\t,;":
        rows = list(csv.reader(texts, delimiter=delimiter))
        if len(rows) == len(texts) and {len(row) for row in rows} == {max(len(rows[0]), 2)}:
            return [(number, [*map(str.strip, row)]) for number, row in zip(numbers, rows)]
    return None


def _spaced(path: Path, lines: list[tuple[int, str]]) -> list[Line]:
    found = [(number, _words(line)) for number, line in lines]
    ((usual, _),) = Counter(len(fields) for _, fields in found).most_common(1)
    for number, fields in found:
        if len(fields) != usual:
            raise ValueError(
                f"Line {number} of {path} has {len(fields)} fields, and most have {usual}. Put "
                "tabs or spaces between them and none inside, and NA for a missing value."
            )
    return found


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    (fields,) = csv.reader([" ".join(line.split())], delimiter=" ")
    return fields
