import struct
import zlib
from statistics import median

import numpy as np
import pyarrow as pa
import pynumpress
import pytest
from handmade import LINEAR, PIC, SLOF
from helpers import members, table_of

import mzpeak_sql
from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import binary, chunking, delta, null_marking, numpress
from mzpeak_sql.codecs.fault import CodecFault

NAN = float("nan")
SEEDS = range(20)


def undelta(start, stored, count, is_delta=True):
    values = np.array([NAN if v is None else v for v in stored], float)
    arguments = np.array([0, len(stored)]), np.array([start]), np.array([is_delta]), np.array([count])
    return delta.decode(values, ~np.isnan(values), *arguments)


@pytest.mark.parametrize(
    ("start", "stored", "is_delta", "expected"),
    [
        (100.0, [0.5, 0.25], True, [100, 100.5, 100.75]),
        (100.0, [], True, [100]),
        (100.0, [None, 100, 1, None], True, [NAN, 100, 101, NAN]),
        (100.0, [None, None, 200, 2], True, [100, NAN, NAN, 200, 202]),
        (100.0, [None], True, [100, NAN]),
        (100.0, [101, 103], False, [100, 101, 103]),
    ],
)
def test_chunks_worked_by_hand(start, stored, is_delta, expected):
    np.testing.assert_array_equal(undelta(start, stored, len(expected), is_delta), expected)


def test_a_chunk_whose_lists_disagree_is_refused():
    with pytest.raises(CodecFault, match="unequal length"):
        undelta(100.0, [1, 1], 5)


def profile(random, peaks=12):
    """Stripped profile peaks of 1 to 60 points, each between two zeros, on an uneven grid."""
    widths = random.choice([1, 2, 3, 6, 60], peaks)
    intensity = np.concatenate([[0, *random.uniform(1, 9, width), 0] for width in widths])
    steps = np.concatenate([[5, *random.uniform(0.009, 0.011, width + 1)] for width in widths])
    return 200 + np.cumsum(steps), intensity


@pytest.mark.parametrize("seed", SEEDS)
def test_deltas_come_back_bit_for_bit(seed):
    axis, intensity = profile(np.random.default_rng(seed), 40)
    offsets = chunking.cut_chunks(axis, np.array([0, len(axis)]))
    real = null_marking.find_real_points(intensity, offsets, np.ones(len(offsets) - 1, bool))
    is_delta = delta.mark_lossless(axis, real, offsets)
    values, valid, bounds = delta.encode(axis, real, offsets, is_delta)
    back = delta.decode(values, valid, bounds, axis[offsets[:-1]], is_delta, np.diff(offsets))
    assert len(offsets) > 3 and is_delta.any() and not real.all()
    np.testing.assert_array_equal(back, np.where(real, axis, NAN))


def test_a_delta_that_would_round_is_noticed():
    lossy = np.array([1e-20, 1.0, 1e-20, 100.0, 100.5])
    assert delta.mark_lossless(lossy, np.ones(5, bool), np.array([0, 3, 5])).tolist() == [False, True]


def test_a_sparse_spectrum_is_written_in_delta_chunks_only(out):
    """mzPeakJ takes a basic chunk for deltas, unless it has one point."""
    mz = np.sort(np.random.default_rng(1).uniform(1, 2000, (20, 25)) ** 2 / 2000)
    mzpeak_sql.write(
        None,
        out,
        spectra=pa.table({"spectrum_index": range(20), "mz": list(mz), "intensity": list(mz)}),
        layout="chunked",
    )
    stored = [
        data for name, data in members(out).items() if name.startswith(("spectra_data", "spectra_peaks"))
    ]
    chunks = [row["chunk"] for data in stored for row in table_of(data).to_pylist()]
    assert len(chunks) > 20
    assert {c["chunk_encoding"] for c in chunks if c["mz_chunk_values"]} == {terms.DELTA}
    summed = [np.cumsum([c["mz_chunk_start"], *c["mz_chunk_values"]]) for c in chunks]
    np.testing.assert_array_equal(np.concatenate(summed), mz.ravel())


def fill(values, model=(NAN,)):
    axis = np.array(values, float)
    null_marking.fill(axis, np.array([0, len(axis)]), np.array([model], float))
    return axis.tolist()


def test_the_second_median_worked_by_hand():
    # The steps 1, 2, 4, 8, 16 have the median 4, and those up to it have the median 2.
    assert fill([NAN, 10, 11, 13, 17, 25, 41, NAN]) == [8, 10, 11, 13, 17, 25, 41, 43]


def test_a_single_point_takes_the_model_with_its_constant_first():
    assert fill([1, 2, NAN, NAN, 10, NAN], (0.5, 0.1, 0.01)) == pytest.approx([1, 2, 3, 7.5, 10, 12.5])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ([1, 2, NAN, 4, 5], "unpaired"),
        ([1, 2, NAN, NAN, NAN, 6, 7], "three or more"),
        ([NAN, NAN], "nulls only"),
        ([NAN, 5, NAN], "mz_delta_model"),
    ],
)
def test_nulls_that_cannot_be_filled(values, cause):
    with pytest.raises(CodecFault, match=cause):
        fill(values)


@pytest.mark.parametrize("seed", SEEDS)
def test_filling_agrees_with_a_plain_python_reading_of_the_rule(seed):
    axis, intensity = profile(np.random.default_rng(seed))
    expected, zeros = axis.copy(), np.flatnonzero(intensity == 0)
    for left, right in zeros.reshape(-1, 2):
        steps = np.diff(axis[left + 1 : right]).tolist()
        spacing = median(s for s in steps if s <= median(steps)) if steps else 1e-3 + 2e-5 * axis[left + 1]
        expected[left], expected[right] = axis[left + 1] - spacing, axis[right - 1] + spacing
    assert fill(np.where(intensity == 0, NAN, axis), (1e-3, 2e-5)) == pytest.approx(expected, rel=1e-14)


def test_stripping_keeps_the_zeros_beside_signal():
    intensity = np.array([0, 0, 5, 0, 0, 0, 0, 7, 0, 8, 0, 0, 0, 0, 0], float)
    keep = null_marking.find_kept_points(intensity, np.array([0, 12, 15]), np.array([True, False]))
    assert np.flatnonzero(keep).tolist() == [1, 2, 3, 6, 7, 8, 9, 10, 12, 13, 14]


def test_the_fitted_model_recovers_the_spacing():
    axis = [300.0]
    while axis[-1] < 900:
        axis.append(axis[-1] + 0.01 + 1e-7 * axis[-1] ** 2)
    (model,) = null_marking.fit_models(
        np.array(axis), np.ones(len(axis)), np.array([0, len(axis)]), np.array([True])
    )
    assert np.polyval(model[::-1], [400, 800]) == pytest.approx([0.026, 0.074], rel=1e-3)


def unpack(method, data):
    return numpress.decode(method, np.frombuffer(bytes(data), np.uint8), np.array([0, len(data)]))[0]


def test_numpress_worked_by_hand():
    # 1000 and 2000 predict 3000. The half bytes 7 5 add 5; then F E takes 2 from the predicted 4010.
    linear = struct.pack(">d", 10) + struct.pack("<ii", 1000, 2000) + bytes([0x75, 0xFE])
    assert unpack(LINEAR, linear).tolist() == [100, 200, 300.5, 400.8]
    assert unpack(LINEAR, linear[:12]).tolist() == [100]
    assert unpack(PIC, [0x86, 0x71]).tolist() == [0, 23]
    assert unpack(SLOF, struct.pack(">d", 100) + struct.pack("<HH", 0, 200)) == pytest.approx(
        [0, np.e**2 - 1]
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_numpress_agrees_with_pynumpress_both_ways(seed):
    random = np.random.default_rng(seed)
    mz, heights = np.sort(random.uniform(50, 2000, 200)), random.lognormal(8, 3, 200).clip(0, 1e9)
    for method, values, encode, decode, tolerance in (
        (LINEAR, mz, lambda v: pynumpress.encode_linear(v, 1e6), pynumpress.decode_linear, {"atol": 1e-6}),
        (
            SLOF,
            heights,
            lambda v: pynumpress.encode_slof(v, 3000),
            pynumpress.decode_slof,
            {"rtol": 2e-4, "atol": 2e-4},
        ),
        (PIC, heights, pynumpress.encode_pic, pynumpress.decode_pic, {"atol": 0.5}),
    ):
        theirs = encode(values)
        np.testing.assert_allclose(unpack(method, theirs), decode(theirs), rtol=1e-14)
        ours = numpress.encode(method, values, np.array([0, len(values)]))[0]
        np.testing.assert_allclose(decode(ours), values, **tolerance)


@pytest.mark.parametrize("accession", ["MS:1000576", "MS:1000574", "MS:1003780"])
def test_binary_arrays(accession):
    plain = struct.pack("<3f", 1.5, -2, 1e10)
    data = {"MS:1000574": zlib.compress(plain), "MS:1003780": pa.compress(plain, "zstd", asbytes=True)}.get(
        accession, plain
    )
    assert binary.decode(data, "MS:1000521", binary.list_steps([accession])).tolist() == [1.5, -2, 1e10]
