"""Undo the ways in which programs print a matrix, so that one line holds one row."""

import re

from restore.errors import InputError

Lines = list[tuple[int, str]]
"""Each with its number in the file."""

_GROUP = r"[\[{(]([^\[\]{}()]*+)[\]})]"
_NESTED = re.compile(rf"[\[{{(](?:[\s,;]*+{_GROUP})++[\s,;]*+[\]}})]")
_WRAPPED_NUMBER = re.compile(r"\b(?:np|numpy)\.\w+\(([-+.\de]++)\)")
_SIZE = re.compile(r"\b(Size|shape ?=?|dim ?=? ?c)\([\[\d, \]]*+\)|\[\d+ rows x \d+ columns\]")
_TRANSPOSED = re.compile(r"[\])](\.?'|\.T\b|\.t\(\)|\.transpose)")
_COLUMNS = re.compile(r"\s*Columns? \d+( (through|and) \d+)?:?\s*")
_FACTOR = re.compile(r"\s*(\d\.\d*e[-+]\d+) +\*\s*")
_RULE = re.compile(r"[\s|:+]*+-{2}[-\s|:+]*+")
_NUMBERS = re.compile(r"[-+\s.,;|/\"']*+\d[-+\d\s.,;|/\"'eEdD]*+")
_BRACKETS = str.maketrans(dict.fromkeys("[]{}"))


def plain_rows(lines: Lines) -> tuple[Lines, float, bool]:
    """The rows, the factor that was printed above them, and whether brackets gave them their shape."""
    lines = [(number, "" if _RULE.fullmatch(line) else _SIZE.sub("", line)) for number, line in lines]
    text = _WRAPPED_NUMBER.sub(r"\1", "\n".join(line for _, line in lines))
    if gap := re.search(r"[\]}][\s,]*+(\.\.\.|…)[\s,]*+[\[{]", text):
        raise cut_short(text.count("\n", 0, gap.start(1)) + 1)
    if re.search(r"\[,\d+\]|^ *\[\d+\] +[-+\d]", text, re.MULTILINE):
        return _of_r(lines), 1.0, False
    if (rows := _in_brackets(text)) is not None:
        return rows, 1.0, True
    factors = [found for _, line in lines if (found := _FACTOR.fullmatch(line))]
    rows = [(n, line.translate(_BRACKETS).rstrip("\\")) for n, line in lines if not _FACTOR.fullmatch(line)]
    return _side_by_side(rows), float(factors[0][1]) if factors else 1.0, False


def _of_r(lines: Lines) -> Lines:
    """R labels the columns of a matrix [,1] and its rows [1,], and each line of a vector [1]."""
    vector = [(n, found[1]) for n, line in lines if (found := re.fullmatch(r" *\[\d+\] (.*)", line))]
    if vector:
        return [(vector[0][0], " ".join(line for _, line in vector))]
    return [(n, re.sub(r"\[,(\d+)\]", r"V\1", re.sub(r"\[(\d+),\]", r"\1", line))) for n, line in lines]


def _in_brackets(text: str) -> Lines | None:
    """The rows of nested lists, or of MATLAB's [1 2; 3 4]; None if the text is neither."""
    nested = list(_NESTED.finditer(text))
    tables = [each for each in nested or re.finditer(r"\[([^\[\]]*+)\]", text) if re.search(r"\d", each[0])]
    outside = re.sub(_GROUP, "", _NESTED.sub("", text))
    if not tables or (len(tables) > 1 and not nested) or any(map(_NUMBERS.fullmatch, outside.split("\n"))):
        return None
    table, first = tables[0], text.count("\n", 0, tables[0].start()) + 1
    if len(tables) > 1:
        raise InputError(f"it holds {len(tables)} tables: keep one, or save a 3-D PSF as .npy or .tif")
    if _TRANSPOSED.search(text, table.end() - 1):
        raise InputError(f"line {first}: the table is to be transposed: write it out as it is to be used")
    if re.search(r"[\]}][\s,]*+(\.\.\.|…)", table[0]):
        raise cut_short(first)
    if nested:
        parts = [(part.start(), part[1]) for part in re.finditer(_GROUP, table[0])]
    elif re.fullmatch(r"\[\n(\s*+[^\s,;]++,\n)++\s*+[^\s,;]++\n\s*\]", table[0]):
        parts = [(0, table[1])]  # One list, indented.
    else:
        continued = re.sub(r"\.\.\. *\n", " ", table[1])
        parts = [(part.start(), part[0]) for part in re.finditer(r"[^;\n]+", continued)]
    return [(first + table[0].count("\n", 0, at), " ".join(part.split())) for at, part in parts]


def _side_by_side(lines: Lines) -> Lines:
    """MATLAB and Octave print a wide matrix in blocks, each under a line such as "Columns 1 through 7"."""
    blocks: list[Lines] = []
    for number, line in lines:
        if _COLUMNS.fullmatch(line):
            blocks.append([])
        elif blocks and line.strip() not in ("", ">>"):
            blocks[-1].append((number, line))
    if len({len(block) for block in blocks}) > 1:
        raise InputError("its blocks of columns differ in height: copy the whole matrix again")
    return [(row[0][0], " ".join(line for _, line in row)) for row in zip(*blocks, strict=True)] or lines


def cut_short(line: int) -> InputError:
    return InputError(f"line {line}: '...' stands for values that were not printed: save the whole kernel")
