"""A kernel that a program printed is read as it was, or refused. It is never read as another."""

import json
import pprint

import numpy as np
import pytest
import torch

from restore.errors import InputError
from restore.files.tables import parse_table


def cells(kernel):
    return [[repr(value) for value in row] for row in kernel.tolist()]


def joined(rows, mark):
    return "".join(mark.join(map(str, row)) + "\n" for row in rows)


def labelled(kernel, corner, column, row, mark, width=99):
    """In blocks of `width` columns. `column` and `row` make the label of a number from 0."""
    blocks = []
    for first in range(0, kernel.shape[1], width):
        names = [column(at) for at in range(first, min(first + width, kernel.shape[1]))]
        body = [[row(at), *each[first : first + width]] for at, each in enumerate(cells(kernel))]
        blocks.append(joined([[*corner, *names], *body], mark))
    return "\n".join(blocks)


def matlab_display(kernel):
    factor, lines = 1e-3 if kernel.dtype.kind == "f" else 1, ["k =", ""]
    lines += ["   1.0e-03 *", ""] * (factor != 1)
    for first in range(0, kernel.shape[1], 4):
        last = min(first + 4, kernel.shape[1])
        title = f"  Columns {first + 1} through {last}" if last > first + 1 else f"  Column {last}"
        lines += [title, ""] * (kernel.shape[1] > 4)
        lines += ["".join(f"{value / factor:12.4f}" for value in row[first:last]) for row in kernel] + [""]
    return "\n".join(lines)


def printed(show):
    def write(kernel):
        with np.printoptions(linewidth=40):
            return show(kernel)

    return write


READ = {
    "list": lambda k: str(k.tolist()),
    "pprint": lambda k: pprint.pformat(k.tolist(), width=30),
    "tuples": lambda k: "kernel = " + str(tuple(map(tuple, k.tolist()))),
    "list of scalars": lambda k: str([list(row) for row in k]),
    "tight json": lambda k: json.dumps(k.tolist(), separators=(",", ":")),
    "indented json": lambda k: json.dumps(k.tolist(), indent=2),
    "json field": lambda k: json.dumps({"name": "shake 2", "size": k.shape, "psf": k.tolist()}, indent=1),
    "numpy str": printed(str),
    "numpy repr": printed(lambda k: repr(k.astype("f4"))),
    "numpy source": lambda k: f"k = np.array({k.tolist()})",
    "torch weights": lambda k: f"{torch.Size((1, 1, *k.shape))}\n{torch.tensor(k)[None, None]}",
    "c": lambda k: (
        f"double k[{len(k)}][{k.shape[1]}] = " + str(k.tolist()).translate(str.maketrans("[]", "{}")) + ";"
    ),
    "mat2str": lambda k: "[" + ";".join(map(" ".join, cells(k))) + "]",
    "matlab source": lambda k: "h = [" + "; ...\n ".join(map(", ".join, cells(k))) + "];",
    "matlab display": matlab_display,
    "pandas csv": lambda k: labelled(k, [""], str, str, ","),
    "pandas print": lambda k: (
        labelled(k, [" "], str, str, "  ", 4) + f"\n[{len(k)} rows x {k.shape[1]} columns]"
    ),
    "markdown": lambda k: "".join(
        f"| {line} |\n" + "|---:|--:|\n" * (at == 0)
        for at, line in enumerate(labelled(k, [" "], str, str, " | ").splitlines())
    ),
    "r write.csv": lambda k: labelled(k, ['""'], lambda n: f'"V{n + 1}"', lambda n: f'"{n + 1}"', ","),
    "r write.csv2": lambda k: labelled(
        k, ['""'], lambda n: f'"V{n + 1}"', lambda n: f'"{n + 1}"', ";"
    ).replace(".", ","),
    "r write.table": lambda k: labelled(k, [], lambda n: f'"V{n + 1}"', lambda n: f'"{n + 1}"', " "),
    "r print": lambda k: labelled(k, ["    "], lambda n: f"[,{n + 1}]", lambda n: f"[{n + 1},]", " ", 4),
    "imagej results": lambda k: labelled(k, [" "], lambda n: f"X{n}", lambda n: n + 1, "\t"),
    "imagej labels": lambda k: labelled(k, [" "], lambda n: f"X{n + 7}", lambda n: f"Y{n + 3}", ","),
}
DOUBTFUL = {
    "header alone": lambda k: joined([range(k.shape[1]), *cells(k)], ","),
    "index alone": lambda k: joined([[at, *row] for at, row in enumerate(cells(k))], ","),
    "named index": lambda k: labelled(k, ["row"], lambda n: f"V{n + 1}", lambda n: n + 1, ","),
    "numbered under a name": lambda k: labelled(k, ["index"], str, str, ","),
    "pandas json": lambda k: json.dumps(
        {c: dict(enumerate(column)) for c, column in enumerate(k.T.tolist())}
    ),
}


def random_kernel(rng, sides):
    values = rng.integers(0, rng.choice([3, 10, 2000]), rng.choice(sides, 2))
    values[rng.random(values.shape) < rng.choice([0, 0.6])] = 0
    values[len(values) // 2, values.shape[1] // 2] += 1
    return values if rng.random() < 0.5 else values / rng.choice([4, 1e3, 1e4])


@pytest.mark.parametrize("style", READ)
def test_each_style_is_read_back(style):
    for seed in range(150):
        kernel = random_kernel(np.random.default_rng(seed), [2, 3, 3, 4, 5, 9, 12])
        text = READ[style](kernel).replace("\n", "\r\n" if seed % 2 else "\n")
        assert (found := parse_table(text.encode())).shape == kernel.shape, text
        np.testing.assert_allclose(found, kernel, 1e-4, err_msg=text)


@pytest.mark.parametrize("style", READ | DOUBTFUL)
def test_no_style_is_misread(style):
    for seed in range(150):
        kernel = random_kernel(np.random.default_rng(seed), [1, 3, 5] if style in READ else [3, 5, 7, 11])
        text = (READ | DOUBTFUL)[style](kernel)
        try:
            found = parse_table(text.encode())
        except InputError:
            continue
        assert found.shape == kernel.shape
        np.testing.assert_allclose(found, kernel + 0.0, 1e-4, err_msg=text)


LISTED = {
    "imagej xy": lambda rows: joined([["X", "Y", "Value"], *[(x, y, v) for y, x, v in rows]], ","),
    "imagej xy from below": lambda rows: joined([(x, 20 - y, v) for y, x, v in rows], "\t"),
    "without zeros": lambda rows: joined([row for row in rows if row[2] or 0 < row[1] < 3], " "),
    "about the centre": lambda rows: joined([(y - 2, x - 2, v) for y, x, v in rows], " "),
    "pandas stack": lambda rows: joined(
        [["", "level_0", "level_1", "w"], *[(at, *row) for at, row in enumerate(rows)]], ","
    ),
}


@pytest.mark.parametrize("style", LISTED)
def test_a_list_of_pixels_is_not_taken_for_three_columns(style):
    for seed in range(50):
        kernel = random_kernel(np.random.default_rng(seed), [3, 4, 7, 12])
        text = LISTED[style]([(y, x, value.item()) for (y, x), value in np.ndenumerate(kernel)])
        with pytest.raises(InputError, match="list of coordinates"):
            parse_table(text.encode())


def test_a_tall_kernel_of_three_columns_is_no_list():
    for seed in range(300):
        kernel = np.random.default_rng(seed).integers(2, 9, (7 + seed % 9, 3))
        assert (parse_table(joined(kernel, " ").encode()) == kernel).all()
    ramp = np.outer(np.arange(2, 11), [1, 2, 1])
    assert (parse_table(joined(ramp, " ").encode()) == ramp).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (str(np.ones((40, 40))), "were not printed"),
        (repr(np.ones((400, 3))), "were not printed"),
        ("   0  1  ...  9\n0  1  2  ...  1\n1  1  2  ...  1\n", "were not printed"),
        (str(np.ones((2, 3, 3))), "2 tables"),
        ("[1 2 3; 4 5 6]'", "transposed"),
        ("np.array([[1, 2], [3, 4]]).T", "transposed"),
        ("[[1, 2, 1], [2, 8]]", "has 2 values"),
        ("[[1, null], [2, 8]]", "'null' is not a number"),
    ],
)
def test_what_is_incomplete_is_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_table(text.encode())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1; 2; 1]", [[1], [2], [1]]),
        (json.dumps([1, 2, 1], indent=2), [[1, 2, 1]]),
        ("[1] 1 2 3\n[4] 2 1", [[1, 2, 3, 2, 1]]),
        ("[1, 2]\n[3, 4]", [[1, 2], [3, 4]]),
        ("PSF (2, 2) [px]\n1 2\n3 4", [[1, 2], [3, 4]]),
        ("1,2,3\n4,5,6\n7,8,9", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("[[0,1,2],[1,4,1],[0,1,0],[0,1,0]]", [[0, 1, 2], [1, 4, 1], [0, 1, 0], [0, 1, 0]]),
    ],
)
def test_shapes(text, expected):
    assert parse_table(text.encode()).tolist() == expected
