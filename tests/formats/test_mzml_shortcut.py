"""The fast path through mzML gives the same bytes, warnings and errors as the parser alone."""

import gzip
import os
import re
import subprocess
import sys
import threading
import warnings

import mzml_text as xml
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.files import streams
from mzpeak_sql.formats.mzml import entries, reading, shortcut

MORE = int(os.environ.get("FUZZ_EXAMPLES", 0))


def convert(source):
    target = source.with_name("out.mzpeak")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            mzpeak_sql.convert(source, target, overwrite=True)
            outcome = target.read_bytes()
        except MzPeakError as error:
            outcome = str(error)
    return outcome, [str(warning.message) for warning in caught]


def compare_paths(source, content, block=256):
    """The archive or the error, and how many spectra took the fast path. Small blocks let a small file take it."""
    source.write_bytes(content.encode() if isinstance(content, str) else content)
    repeats, add = [], entries.Gatherer.add_repeat
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "_BLOCK", block)
        patch.setattr(shortcut, "_CHUNK_BYTES", 16 * block)
        patch.setattr(entries.Gatherer, "add_repeat", lambda self, one: (repeats.append(1), add(self, one)))
        fast = convert(source)
        patch.setattr(reading, "read_remaining", lambda document, header: ())
        assert fast == convert(source)
    return fast[0], len(repeats)


def make_precursor(target, parent, has_ion=True):
    ion = f"<selectedIon>{xml.cv(1000744, target)}{xml.cv(1000041, 2)}</selectedIon>" * has_ion
    return (
        f'<precursor spectrumRef="scan={parent}"><isolationWindow>{xml.cv(1000827, target)}</isolationWindow>'
        f"<selectedIonList>{ion}</selectedIonList><activation>{xml.cv(1000045, 9)}</activation></precursor>"
    )


def make_spectrum(n):
    window = f"<scanWindow>{xml.cv(1000501, n)}{xml.cv(1000500, 99)}</scanWindow>"
    return xml.spectrum(
        f"scan={n}",
        terms=xml.cv(1000511, 1 + n % 2) + xml.cv(1000127) + xml.cv(1000796, f"title {n}"),
        scans=xml.scan(
            n / 2,
            more=xml.cv(1000512, f"filter {n}") + window * (n % 3) + f'<userParam name="u" value="{n}.5"/>',
        ),
        more=make_precursor(100 + n, n - 1) * (n % 2),
        arrays=xml.array(xml.MZ, (n, n + 1), compression=1000574) + xml.array(xml.INTENSITY, (3, n), "<f4"),
    )


SPECTRA = [make_spectrum(n) for n in range(12)]
TEXT = xml.document(*SPECTRA)


def test_values_on_the_fast_path(tmp_path, monkeypatch):
    monkeypatch.setattr(entries, "_BATCH_ENTRIES", 5)
    text = TEXT.replace("filter 7", "é &quot;a&quot; &amp;lt; &lt;&gt;&apos;")
    assert compare_paths(tmp_path / "x.mzML", text)[1] >= 10
    with mzpeak_sql.connect(tmp_path / "x.mzML") as con:
        assert con.sql("SELECT id, time, precursor_mz FROM spectra ORDER BY time").fetchall() == [
            (f"scan={n}", n / 2, 100 + n if n % 2 else None) for n in range(12)
        ]
        assert con.sql("SELECT filter_string FROM scans WHERE spectrum_index = 7").fetchall() == [
            ('é "a" &lt; <>\'',)
        ]
        assert con.sql("SELECT mz, intensity FROM points WHERE time = 4 ORDER BY mz").fetchall() == [
            (8, 3),
            (9, 8),
        ]


ONE = SPECTRA[7]
UNUSUAL = {
    "in a comment": f"<!-- {ONE * 4} -->",
    "in CDATA": f"<![CDATA[{ONE * 4}]]>",
    "in an instruction": f"<?hide {ONE * 4}?>",
    "nested": ONE.replace("<scanList>", f"{ONE * 3}<scanList>"),
    "in a chromatogram": f'<chromatogram id="c">{ONE * 3}</chromatogram>',
    "after the end": f"</spectrumList></run></mzML>{ONE * 3}",
    "single quotes": ONE.replace('"', "'"),
    "a gap inside single quotes": ONE.replace('name="u"', "name='a value=\"b\" c'"),
    "a name that ends like an attribute": ONE.replace('name="u"', 'name="a value="'),
    "a mark": ONE.replace('name="u"', 'name="\ue0001"').replace("filter 7", "\ue0002"),
    "line ends in a value": ONE.replace("filter 7", "a\r\nb\tc"),
    "a character reference": ONE.replace("filter 7", "&#65;&#x42;"),
    "an unknown entity": ONE.replace("filter 7", "&x;"),
    "a bare ampersand": ONE.replace("filter 7", "a & b"),
    "a bracket in a value": ONE.replace("filter 7", "a < b"),
    "an end tag in a value": ONE.replace("filter 7", "</spectrum>"),
    "a forbidden character": ONE.replace("filter 7", "\uffff"),
    "a null": ONE.replace("filter 7", "\0"),
    "no number": ONE.replace('"107"', '"high"'),
    "a decimal comma": ONE.replace('"3.5"', '"3,5"'),
    "a wrong length": ONE.replace('Length="2"', 'Length="3"'),
    "a wrong width": ONE.replace("MS:1000521", "MS:1000523"),
    "an array's own length": ONE.replace("<binaryDataArray>", '<binaryDataArray arrayLength="1">'),
    "no intensity": ONE.replace("MS:1000515", "MS:1000516"),
    "wrapped base64": re.sub("<binary>(....)", "<binary>\n\\1\r\n ", ONE),
    "a control code in base64": ONE.replace("<binary>", "<binary>\x0b"),
    "a comment in base64": re.sub("<binary>(....)", r"<binary>\1<!-- -->", ONE),
    "corrupt zlib": ONE.replace("<binary>eJ", "<binary>AA"),
    "no points": xml.spectrum(mz=(), intensity=()).replace('Length="2"', 'Length="0"'),
    "a named array": ONE.replace(
        "</binaryDataArrayList>", xml.array(1000786, (1, 2), name="noise") + "</binaryDataArrayList>"
    ),
    "light": ONE.replace("MS:1000514", "MS:1000617"),
    "targets that decide the ions": "".join(
        xml.spectrum(more=make_precursor(5, 1, False) + make_precursor(target, 1)) for target in (5, 6)
    ),
    "a missing group": ONE.replace("<scanList>", '<referenceableParamGroupRef ref="g"/><scanList>'),
    "a wrong end tag": ONE.replace("</scanList>", "</scan>"),
}


@pytest.mark.parametrize("case", UNUSUAL)
def test_unusual_spectra_among_plain_ones(tmp_path, case):
    text = xml.document(*SPECTRA[:7], UNUSUAL[case] * 3, *SPECTRA[8:])
    assert compare_paths(tmp_path / "x.mzML", text)[1] >= (
        0 if case in ("a null", "a name that ends like an attribute", "an end tag in a value") else 4
    )


def test_errors_name_their_place(tmp_path):
    source = tmp_path / "x.mzML"
    error, repeats = compare_paths(source, TEXT.replace("filter 9", "a & b"))
    line = TEXT[: TEXT.index("filter 9")].count("\n") + 1
    assert repeats and "spectrum 'scan=9'" in error and f"line {line}," in error
    error, repeats = compare_paths(source, TEXT[: TEXT.index(SPECTRA[9])])
    assert repeats and "after spectrum 'scan=8'" in error and "cut short" in error
    error, repeats = compare_paths(source, gzip.compress(TEXT.encode(), 0)[:-2000])
    assert "gzip file is cut short" in error
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mzml")]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r", ""])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = xml.document(*SPECTRA, encoding=encoding.removesuffix("-sig")).replace("title", "µé")
    archive, repeats = compare_paths(tmp_path / "x.mzML", text.replace("\n", line_end).encode(encoding))
    assert isinstance(archive, bytes) and repeats >= 10


def test_the_corpus_and_the_cases(tmp_path, shared):
    taken = {}
    for path in [*shared.glob("corpus/mzml/*"), *shared.glob("cases/runs/*.mzML")]:
        if MORE or path.stat().st_size < 30_000 or "LB12HL_AB" in path.name:
            content = path.read_bytes()
            block = 256 if len(content) < 50_000 else 2**14
            taken[path.name] = compare_paths(tmp_path / path.name, content, block)[1]
    assert taken["rams_LB12HL_AB.mzML.gz"] > 690


PIECES = re.findall(r"[\w.:]+|\W", TEXT)
WORDS = [
    "",
    "\n",
    "0",
    '"',
    "'",
    "<",
    "&",
    "é",
    "<!--",
    "-->",
    "</spectrum>",
    "<binary>",
    ' value="',
    ' id="a"',
]


@settings(
    max_examples=MORE or 30,
    derandomize=not MORE,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(st.randoms(use_true_random=False))
def test_fuzzed_text(tmp_path, random):
    pieces = list(PIECES)
    for _ in range(random.randint(1, 2)):
        at = random.randrange(len(pieces) // 5, len(pieces))
        pieces[at] = random.choice(random.choice([WORDS, PIECES])) + pieces[at] * random.randint(0, 1)
    compare_paths(tmp_path / "x.mzML", "".join(pieces))


def test_a_script_with_no_main_guard_and_no_numba(tmp_path):
    (tmp_path / "x.mzML").write_text(xml.document(*map(make_spectrum, range(3000))))
    (tmp_path / "script.py").write_text(
        "import sys, mzpeak_sql\nmzpeak_sql.convert('x.mzML', 'x.mzpeak')\nprint('numba' in sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"False", b"")


@pytest.mark.parametrize("marker", ["<run", "title 1", "title 30"])
def test_an_undefined_entity_is_named_with_its_line(tmp_path, marker):
    text = xml.document(*(make_spectrum(n) + "\n" for n in range(40)))
    text = text.replace(marker, '<run note="&micro;"' if marker == "<run" else "&micro;", 1)
    line = text[: text.index("&micro;")].count("\n") + 1
    assert f"Entity 'micro' not defined, line {line}," in compare_paths(tmp_path / "a.mzML", text)[0]
