import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models_store.errors import InvalidModelFileError
from models_store.model_file import read_model_file, write_model_file
from tests.support.models import stored_model, wave


def unpack():
    with np.load(io.BytesIO(write_model_file(stored_model())), allow_pickle=False) as file:
        arrays = dict(file)
    return json.loads(arrays.pop("header").tobytes()), arrays


def pack(header, arrays, save=np.savez):
    file = io.BytesIO()
    save(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return file.getvalue()


def assert_same_model(stored):
    X, _ = wave(9)
    got, expected = stored.model.predict(X), stored_model().model.predict(X)
    np.testing.assert_array_equal(got.mean, expected.mean)
    np.testing.assert_array_equal(got.variance, expected.variance)
    assert stored.card == stored_model().card


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_numpy_alone_can_unpack_and_repack_a_file(save):
    header, arrays = unpack()
    assert header["format_version"] == 3
    assert_same_model(read_model_file(pack(header, arrays, save)))


@pytest.mark.parametrize("data", [b"", b"a,b\n1,2\n", b"PK\x03\x04", b"PK\x05\x06" + bytes(18)])
def test_other_files_are_refused(data):
    with pytest.raises(InvalidModelFileError, match="cannot be read"):
        read_model_file(data)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda array: np.full(array.shape, np.nan),
        lambda array: np.full(array.shape, np.inf),
        lambda array: np.ones((*array.shape, 7)),
        lambda array: array.astype(complex),
        lambda array: array.astype(object),
    ],
    ids=["nan", "infinite", "shape", "complex", "pickled"],
)
def test_every_array_is_checked(spoil):
    header, arrays = unpack()
    for name, array in arrays.items():
        with pytest.raises(InvalidModelFileError):
            read_model_file(pack(header, arrays | {name: spoil(array)}))


def test_every_array_is_needed():
    header, arrays = unpack()
    for name in arrays.keys() - {"input_margins", "stand_ins"}:  # which format 1 lacks
        with pytest.raises(InvalidModelFileError):
            read_model_file(pack(header, {key: arrays[key] for key in arrays if key != name}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(format_version=4), "has format 4.*Upgrade"),
        (lambda header: header.pop("format_version"), "no `format_version`"),
        (lambda header: header.update(model={}), "cannot be read"),
        (lambda header: header["card"].pop("report"), "wrong at `card.report`"),
        (lambda header: header["card"]["report"].update(seconds=np.nan), "not finite"),
        (lambda header: header["card"]["report"].update(seconds="inf"), "card.report.seconds"),
        (lambda header: header["card"]["report"].update(relevance=[1.0]), "number of inputs"),
    ],
)
def test_the_header_is_checked(change, message):
    header, arrays = unpack()
    change(header)
    with pytest.raises(InvalidModelFileError, match=message):
        read_model_file(pack(header, arrays))


def test_the_size_limit_applies_once_unpacked():
    header, arrays = unpack()
    data = pack(header, arrays | {"padding": np.zeros(1_000_000)}, np.savez_compressed)
    assert len(data) < 100_000
    with pytest.raises(InvalidModelFileError, match="the limit is 100000"):
        read_model_file(data, max_bytes=100_000)


def test_an_array_cannot_declare_more_than_it_holds():
    file = io.BytesIO(pack(*unpack()))
    with zipfile.ZipFile(file, "a") as archive, archive.open("huge.npy", "w") as entry:
        layout = {"descr": "<f8", "fortran_order": False, "shape": (10**13,)}
        np.lib.format.write_array_header_1_0(entry, layout)
    with pytest.raises(InvalidModelFileError, match="values that it declares"):
        read_model_file(file.getvalue())


@pytest.mark.parametrize("layout", [b"{'descr': (", b"{[]: 1}", b"{'shape': 1}"])
def test_an_array_with_a_garbled_layout_is_refused(layout):
    file = io.BytesIO(pack(*unpack()))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("odd.npy", b"\x93NUMPY\x01\x00" + bytes([len(layout), 0]) + layout)
    with pytest.raises(InvalidModelFileError, match="cannot be read"):
        read_model_file(file.getvalue())


@settings(max_examples=300, deadline=None, derandomize=True)
@given(place=st.floats(0, 1, exclude_max=True), flip=st.integers(1, 255))
def test_a_changed_byte_is_noticed_or_harmless(place, flip):
    data = bytearray(write_model_file(stored_model()))
    data[int(place * len(data))] ^= flip
    try:
        stored = read_model_file(bytes(data))
    except InvalidModelFileError:
        return
    assert_same_model(stored)
