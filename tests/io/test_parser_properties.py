"""Any bytes give an array or a ReadError, and whatever is written is read back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import xgsg
from tests.io import samples
from xgsg.io import ReadError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LEVELS = np.arange(24).reshape(2, 3, 4)
FILES = {
    **{f"{kind}.txt": content.encode() for kind, content in samples.TEXTS.items()},
    "new.asd": samples.movie({b"TP": LEVELS, b"PH": LEVELS}),
    "old.asd": samples.movie({b"TP": LEVELS}, version=0),
}
PIECES = st.sampled_from(
    [
        *(bytes([sign]) for sign in b'\n\n\t ,;."#~-01\0\xff'),
        *(b"x", b"y", b"z", b"depth", b"well", b"time", b"sample", b"NaN", b"inf", b"(m)", b"2"),
        *(b"1e308", b"-1e308", b"1e-320", b"1e999", b"-9999", b"9" * 30, b"\xff\xff\xff\x7f"),
        *("²".encode(), "٣".encode(), b"\xff\xfe", b"ncols 2\n", b"~A\n", b"Scan Data\n"),
    ]
)
EDITS = st.lists(
    st.tuples(
        st.integers(0, 400), st.sampled_from([0, 1, 1, 4, 12, 999]), PIECES | st.binary(max_size=3)
    ),
    min_size=1,
    max_size=4,
)


def check(path, content):
    path.write_bytes(content)
    try:
        array = xgsg.read(path)
    except ReadError as error:
        assert str(error).startswith(f"{path.name}: ")
        assert "\n" not in str(error)
    else:
        assert array.size and array.dtype.kind == "f"
        assert not np.isinf(array.compute(scheduler="synchronous")).any()
        assert all(np.isfinite(array[dim]).all() for dim in array.dims)


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=60)
@given(edits=EDITS)
def test_damaged_files(name, edits, tmp_path):
    content = bytearray(FILES[name])
    for place, length, piece in edits:
        place %= len(content) + 1
        content[
            place : place + (len(piece) if name.endswith("asd") and length < 999 else length)
        ] = piece
    check(tmp_path / name, bytes(content))


@settings(max_examples=150)
@given(content=st.binary(max_size=60) | st.lists(PIECES, max_size=40).map(b"".join))
def test_any_bytes(content, tmp_path):
    check(tmp_path / "any.txt", content)


@settings(max_examples=60)
@given(
    values=arrays(
        float,
        st.tuples(st.integers(2, 5), st.integers(2, 5)),
        elements=st.floats(-1e25, 1e25) | st.just(np.nan),
    ).filter(lambda values: np.isfinite(values).any()),
    marks=st.sampled_from([" .", "\t.", ",.", ";.", ";,", "\t,", " ,"]),
    encoding=st.sampled_from(["ascii", "utf-16"]),
)
def test_matrices_come_back_exactly(values, marks, encoding, tmp_path):
    lines = [
        marks[0].join(f"{value:.17e}".replace(".", marks[1]) for value in row) for row in values
    ]
    (tmp_path / "matrix.txt").write_text("\n".join(lines), encoding)
    array = xgsg.read(tmp_path / "matrix.txt", format="matrix", nodata=False)
    np.testing.assert_array_equal(array, values)
