"""A kernel file gives the same kernel however it was saved, or a message that names the doubt."""

import numpy as np
import pytest
from PIL import Image

from restore.errors import InputError, UsageError
from restore.files.kernels import read_kernel, write_kernel

KERNEL = [[0, 0.125, 0.0625], [0.25, 0.5, 0.0625]]
PLAIN = "0,0.125,0.0625\n0.25,0.5,0.0625\n"


def read(tmp_path, content):
    path = tmp_path / "kernel.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_kernel(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.replace(",", mark) for mark in (";", "\t", " ", "   ", ", ", " | ", "\u00a0")),
        *(PLAIN.replace(",", mark).replace(".", ",") for mark in (";", "\t", " ", ", ", "; ")),
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n,,,\n", " # a row\n")),
        *(
            title + "\n" + PLAIN
            for title in ("My kernel", "Kernel 2 x 3", "2x3 PSF", "a,b,c", "sep=,", "# 1 2")
        ),
        "Kernel, measured; 2024\n" + PLAIN,
        "Kernel 2 x 3\n" + PLAIN.replace(",", " "),
        "PSF no. 7, lens B\n" + PLAIN,
        ("Unschärfe\n" + PLAIN).encode("cp1252"),
        ("Ядро 2 x 3\n" + PLAIN.replace(",", " ")).encode("cp1251"),
        ("Ядро\n" + PLAIN).encode("utf-16"),
        '0,"0,125","0,0625"\n"0,25","0,5","0,0625"\n',
        ",0,0.125,0.0625\n,0.25,0.5,0.0625\n",
        "[[0. 0.125 0.0625]\n [0.25 0.5 0.0625]]",
        "[0 1/8 1/16;\n 1/4 1/2 1/16]",
        "0 1.25E-01 6.25e-2\n.25 +.5 6.25D-2",
    ],
)
def test_every_spelling_gives_the_same_kernel(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), np.array(KERNEL), strict=True)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2,\n3,4,\n", [[1, 2], [3, 4]]),
        ("1,2,1", [[1, 2, 1]]),
        ("1\n2\n1\n", [[1], [2], [1]]),
        ("0,1,2\n1,4,1\n", [[0, 1, 2], [1, 4, 1]]),
    ],
)
def test_whole_numbers(tmp_path, content, expected):
    assert read(tmp_path, content).tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,25\n0,5\n0,25\n", "commas may separate values or be decimal marks"),
        ("0,1,0,05\n0,2,1,5\n", "commas may separate values or be decimal marks"),
        ("1;1,024;1\n", "'1,024' may be a decimal or have a thousands separator"),
        ("0.5;0,25\n", "one decimal mark"),
        ("1 2\n1 2 1\n", "line 2 has 3 values"),
        ("0.1 O.2 0.1\n0.1 0.2 0.1\n", "line 1: 'O.2' is not a number"),
        ("nan nan\n1 2\n", "line 1: 'nan' is not a number"),
        ("1,,1\n1,2,1\n", "line 1: a cell is empty"),
        ("1,2,\n2,4,\n1,2,\n", "the last column is empty in every row, so the kernel may be 3x2 or square"),
        ("0.5\t\t\r\n1\t\t\r\n0.5\t\t\r\n", "last column is empty"),
        (";1;2\n;2;4\n;1;2\n", "first column is empty"),
        (",1,2,\n" * 4, "first and the last column is empty"),
        ("1 2\nsecond kernel\n1 2\n", "line 2: 'second'"),
        ("1e999 1\n", "too large"),
        ("0,1,2\n" + PLAIN, "line 1 looks like numbering"),
        (",a\n0,0.25\n1,0.5\n2,0.25\n", "first column looks like numbering"),
        ("1 2\n\u20131 2\n".encode("cp1252"), "line 2: .* unknown encoding: save it as UTF-8"),
        ("", "no row of numbers"),
        (b"PK\3\4\x14\0\0\0", "neither text nor a known image"),
    ],
)
def test_doubt_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"kernel.csv: .*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("shape", [(5, 4), (1, 3), (3, 1), (1, 1)])
@pytest.mark.parametrize("suffix", [".png", ".tif", ".npy", ".txt", ".CSV", ".tsv"])
def test_a_saved_kernel_is_read_back(tmp_path, suffix, shape):
    kernel = np.random.default_rng(0).random(shape) ** 4
    write_kernel(tmp_path / f"k{suffix}", kernel)
    again = read_kernel(tmp_path / f"k{suffix}")
    assert again.shape == shape
    np.testing.assert_allclose(
        again / again.max(), kernel / kernel.max(), rtol=0, atol=1e-5 * (suffix == ".png")
    )


def test_a_kernel_is_not_saved_inexactly(tmp_path):
    with pytest.raises(UsageError, match="precisely"):
        write_kernel(tmp_path / "k.jpg", np.ones((3, 3)))
    with pytest.raises(InputError, match="negative"):
        write_kernel(tmp_path / "k.png", np.array([[-0.1, 1.0]]))
    assert not list(tmp_path.iterdir())


def test_a_stroke_on_a_transparent_ground_is_a_kernel(tmp_path):
    Image.fromarray(np.array([[[255, 255, 255, 0], [90, 120, 150, 255]]], np.uint8)).save(tmp_path / "k.png")
    assert read_kernel(tmp_path / "k.png").tolist() == [[0, 120]]


def test_arrays_of_other_ranks(tmp_path):
    for shape, expected in [((3,), (1, 3)), ((1, 1, 5, 3), (5, 3)), ((5, 7, 3), (5, 7))]:
        np.save(tmp_path / "k.npy", np.ones(shape))
        assert read_kernel(tmp_path / "k.npy").shape == expected
    np.save(tmp_path / "k.npy", np.ones((8, 5, 5)))
    with pytest.raises(InputError, match="2-D array"):
        read_kernel(tmp_path / "k.npy")
