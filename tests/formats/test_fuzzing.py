"""Any input gives values or a clear error, and no kernel reads out of bounds.

The run is seeded and quick. For a longer one with new seeds, set FUZZ_EXAMPLES.
"""

import json
import os
import re
from contextlib import suppress

import mzml_text as xml
import numpy as np
import pytest
from helpers import EXAMPLE, INDEX, footer_of, members, parquet, table_of, zipped
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from simulate import Run

import mzpeak_sql
from mzpeak_sql import MzPeakError, library
from mzpeak_sql.chemistry import terms
from mzpeak_sql.codecs import delta, grids, null_marking, numpress
from mzpeak_sql.codecs.fault import CodecFault
from mzpeak_sql.engine.catalog import Catalog
from mzpeak_sql.engine.tables import TABLES
from mzpeak_sql.formats.mzpeak.parquet import thrift
from mzpeak_sql.formats.opening import open_run
from mzpeak_sql.library import references, scoring
from mzpeak_sql.library.vectors import PeakLists
from mzpeak_sql.support import ragged

pytestmark = pytest.mark.filterwarnings("ignore")
MORE = int(os.environ.get("FUZZ_EXAMPLES", 0))
fuzz = settings(
    max_examples=MORE or 60,
    derandomize=not MORE,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
numbers = st.floats(0, 20) | st.floats()
WORDS = [
    "",
    "\n",
    " ",
    "-1",
    "0",
    "nan",
    "1e999",
    "9" * 30,
    ",",
    ";",
    ":",
    "=",
    '"',
    "é",
    "\0",
    "<a>",
    "</scan>",
    "&x;",
    "MS:1000515",
    "UO:0000010",
    "2+",
]
json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from([*WORDS, "\ud800", "../x", "metadata", "peaks", "point", "chunk_values"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["id", "name", "path", "value"]), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.fixture
def checked_kernels(monkeypatch):
    """As plain Python, where an index past the end raises."""
    for module in (delta, null_marking, numpress, scoring):
        for name, function in vars(module).items():
            if hasattr(function, "py_func"):
                monkeypatch.setattr(module, name, function.py_func)


def flat(lists, kind=np.float64):
    return np.array([item for items in lists for item in items], kind), ragged.make_offsets(
        list(map(len, lists))
    )


@fuzz
@given(
    st.sampled_from(terms.NUMPRESS),
    st.lists(
        st.binary(max_size=30) | st.binary(max_size=30).map(b"\x40\x8f\x40\0\0\0\0\0".__add__),
        min_size=1,
        max_size=3,
    ),
)
def test_numpress(checked_kernels, method, buffers):
    with suppress(CodecFault):
        values, offsets = numpress.decode(method, *flat(buffers, np.uint8))
        assert offsets[-1] == len(values) and np.isfinite(values).all()


@fuzz
@given(
    st.lists(
        st.tuples(st.lists(st.none() | numbers, max_size=7), numbers, st.booleans(), st.integers(-1, 1)),
        min_size=1,
        max_size=3,
    )
)
def test_deltas_and_null_marks(checked_kernels, chunks):
    lists, starts, is_delta, more = zip(*chunks, strict=True)
    values, offsets = flat(lists)
    counts = np.maximum(np.diff(offsets) + more, 0)
    with suppress(CodecFault):
        axis = delta.decode(values, ~np.isnan(values), offsets, np.array(starts), np.array(is_delta), counts)
        before = axis.copy()
        null_marking.fill(axis, ragged.make_offsets(counts), np.array(starts)[:, None])
        assert len(axis) == counts.sum() and (axis == before)[~np.isnan(before)].all()


@fuzz
@given(
    st.lists(
        st.tuples(
            st.sampled_from([*terms.GRID_TYPES, None]),
            st.lists(numbers, min_size=2, max_size=7),
            st.lists(st.integers(0, 2**32), max_size=3),
        ),
        min_size=1,
        max_size=2,
    )
)
def test_grids(chunks):
    kinds, models, indices = zip(*chunks, strict=True)
    with suppress(CodecFault):
        assert np.isfinite(grids.decode(kinds, *flat(models), *flat(indices, np.int64), True)).sum() == sum(
            map(len, indices)
        )


@fuzz
@given(
    st.sampled_from(list(references.METHODS)),
    st.lists(st.lists(st.tuples(numbers, numbers), max_size=6), min_size=1, max_size=3),
    st.floats(0, 30),
)
@example(method="entropy", spectra=[[(1.0, 3.5e38)]], tolerance=0)
def test_scores(checked_kernels, method, spectra, tolerance):
    peaks, offsets = flat(spectra)
    with suppress(MzPeakError):
        ready = references.prepare_spectra(
            PeakLists.from_arrays(offsets, *peaks.reshape(-1, 2).T),
            np.arange(len(spectra)),
            method,
            tolerance,
        )
        scores, _ = scoring.score_pairs(references.METHODS[method], ready, ready, tolerance)
        assert ((scores >= -1 - 1e-9) & (scores <= 1)).all()


@fuzz
@given(st.binary(max_size=60))
def test_thrift(data):
    with suppress(MzPeakError):
        assert isinstance(thrift.read_struct(data), dict)


def mutated_text(data, text):
    pieces = re.findall(r"[\w.:]+|\W", text)
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(pieces) - 1))
        pieces[at] = data.draw(st.sampled_from(WORDS) | st.sampled_from(pieces))
    return "".join(pieces)


def mutated_json(data, value):
    if isinstance(value, dict | list) and value and data.draw(st.integers(0, 7)):
        key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
        value[key] = mutated_json(data, value[key])
        return value
    return data.draw(json_values)


def converts_or_is_refused(source):
    target = source.with_name("converted.mzpeak")
    try:
        mzpeak_sql.convert(source, target, overwrite=True)
    except MzPeakError as error:
        assert error.file, error
    else:
        assert [
            finding for finding in mzpeak_sql.validate(target).findings if finding.severity == "error"
        ] == []
        reads_or_is_refused(target)


def reads_or_is_refused(path):
    with suppress(MzPeakError):
        catalog = Catalog({"run": open_run(str(path))})
        for table in TABLES:
            with suppress(MzPeakError):
                assert catalog.build_parquet(table, 0).startswith(b"PAR1")


PRECURSOR = (
    f'<precursorList><precursor spectrumRef="scan=1"><isolationWindow>'
    f"{xml.cv(1000827, 5)}{xml.cv(1000828, 1)}</isolationWindow><selectedIonList>"
    f"<selectedIon>{xml.cv(1000744, 5)}{xml.cv(1000041, 2)}</selectedIon></selectedIonList>"
    f"<activation>{xml.cv(1000045, 9)}</activation></precursor></precursorList>"
)
TEXTS = {
    "mzML": xml.document(xml.spectrum(), xml.spectrum("scan=2", terms=xml.cv(1000511, 2), more=PRECURSOR)),
    "mzXML": '<mzXML><msRun scanCount="2"><parentFile fileName="a/b.raw"/><msInstrument msInstrumentID="1">'
    '<msModel value="m"/><software name="s"/></msInstrument><dataProcessing centroided="1"/>'
    '<scan num="1" msLevel="1" peaksCount="1" retentionTime="PT1M2S" startMz="1" polarity="+">'
    '<peaks precision="32">QsgAAEEgAAA=</peaks><scan num="2" msLevel="2" collisionEnergy="9">'
    '<precursorMz precursorCharge="2" windowWideness="2" activationMethod="CID">5.5</precursorMz>'
    '<peaks compressionType="zlib">eJxz+sDA4HSCgQEADAgCPQ==</peaks></scan></scan></msRun></mzXML>',
    "mgf": "CHARGE=2+\nBEGIN IONS\nTITLE=a\nPEPMASS=5.5 10 2+\nRTINSECONDS=1-2\nSCANS=3\n1.5 2\n3 4 y1\nEND IONS\n",
    "msp": 'Name: a\nPrecursorMZ: 5,5\nCharge: 1\nComments: "retention time=1 min" Parent=4\nNum Peaks: 3\n'
    '1 2; 3:4\n5 6 "y"\n\nName: b\n7 8\n',
}


@pytest.mark.parametrize("kind", TEXTS)
@fuzz
@given(st.data())
def test_text_formats(tmp_path, kind, data):
    (tmp_path / f"x.{kind}").write_text(mutated_text(data, TEXTS[kind]))
    converts_or_is_refused(tmp_path / f"x.{kind}")


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    Run(cycles=2).write(
        str(path := tmp_path_factory.mktemp("fuzz") / "x.mzpeak"),
        metadata="split",
        encoding="delta",
        zeros="mark",
    )
    return members(path)


@fuzz
@given(st.data())
def test_the_index_and_the_array_index(tmp_path, small, data):
    signal = small["spectra_data.parquet"]
    whole = mutated_json(
        data, [json.loads(small[INDEX]), json.loads(footer_of(signal)["spectrum_array_index"])]
    )
    index, arrays = whole if isinstance(whole, list) and len(whole) == 2 else (whole, whole)
    path = zipped(
        tmp_path / "x.mzpeak",
        small
        | {INDEX: index, "spectra_data.parquet": parquet(table_of(signal), {"spectrum_array_index": arrays})},
    )
    mzpeak_sql.validate(path)
    reads_or_is_refused(path)
    with suppress(MzPeakError):
        mzpeak_sql.convert(path, tmp_path / "y.mzpeak", overwrite=True)


@fuzz
@given(st.data())
def test_the_bytes_of_an_archive(tmp_path, data):
    content = bytearray(EXAMPLE.read_bytes())
    ends = [match.end() for match in re.finditer(b"PAR1|PK\1\2|PK\5\6", content)]
    content[
        (data.draw(st.sampled_from(ends)) + data.draw(st.integers(-40, 40) | st.integers(-4000, 0)))
        % len(content)
    ] ^= data.draw(st.integers(1, 255))
    (path := tmp_path / "x.mzpeak").write_bytes(content)
    mzpeak_sql.validate(path)
    reads_or_is_refused(path)


@fuzz
@given(st.data())
def test_libraries(tmp_path, data):
    entry = {
        "identifier": "a",
        "precursor_mz": 1,
        "metadata": {"name": "x", "retention_time": 1},
        "vector": {"peak@1.00": 1},
    }
    (path := tmp_path / "x.json").write_text(
        json.dumps(mutated_json(data, {"schema_version": "1.0", "entries": [entry]}))
    )
    with suppress(MzPeakError):
        assert len(references.load_reference(str(path), "vector_cosine", 0, True).labels) == len(
            library.read(path)
        )
