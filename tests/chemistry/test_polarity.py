"""Peak lists and libraries read an ion mode or an adduct alike."""

import pytest

import mzpeak_sql
from mzpeak_sql.library.polarity import infer_polarity

STATED = {
    "ionmode": {1: "P|Positive|1.0|ESI (+)|ESI positive", -1: "N|negativ|-1|ESI-", 0: "N/A|pos/neg"},
    "adduct": {1: "[M+H]|[M-H]+|M+Ca|[Cat]+|M+.", -1: "M+FA-H|[M-2H]2\u2212|M+NO3", 0: "-|M|[M+Na-H]"},
}


@pytest.mark.parametrize("key", STATED)
def test_both_give_the_stated_polarity(tmp_path, key):
    cases = [(text, sign) for sign, texts in STATED[key].items() for text in texts.split("|")]
    assert [(text, infer_polarity({key: text})) for text, _ in cases] == cases
    path = tmp_path / "x.mgf"
    path.write_text("".join(f"BEGIN IONS\n{key}={text}\n1 1\nEND IONS\n" for text, _ in cases), "utf-8")
    read = mzpeak_sql.connect(path).sql("SELECT coalesce(polarity, 0) FROM spectra ORDER BY spectrum_index")
    assert read.fetchall() == [(sign,) for _, sign in cases]
