"""Small inputs that stand for kinds of real runs and lists, with their right answers in cases/*/cases.tsv.

Connect to `file`, run `query`, and expect the rows in `right`. `{here}` is the folder, `{corpus}` the real runs, and
`{mgf}` the file converted to MGF. Where an input is ambiguous, `also right` allows a refusal or a warning. The areas
in targets/ are pyOpenMS's spectra, summed with NumPy.
"""

import csv
import json
import warnings
from pathlib import Path

import pytest
from helpers import fetched

import mzpeak_sql


def read_cases():
    for table in sorted(Path(__file__).parent.glob("cases/*/cases.tsv")):
        with open(table, newline="") as file:
            for case in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE):
                listed = case["query"].partition("{here}/")[2].partition("'")[0]
                yield pytest.param(table.parent, case, id=listed or Path(case["file"]).name)


@pytest.mark.parametrize(("here", "case"), list(read_cases()))
def test_case(here, case, tmp_path, request):
    source, query, right = case["file"], case["query"].replace("{here}", str(here)), json.loads(case["right"])
    source = here / (
        source.replace("{corpus}", str(request.getfixturevalue("corpus"))) if "{" in source else source
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if "{mgf}" in query:
                mzpeak_sql.convert(source, tmp_path / "x.mgf")
            found = fetched(mzpeak_sql.connect(source), query.replace("{mgf}", str(tmp_path / "x.mgf")))
        except mzpeak_sql.MzPeakError:
            assert "refusal" in (case["also right"] or "")
            return
    if "warning" in (case["also right"] or "") and any(issubclass(w.category, UserWarning) for w in caught):
        return
    assert found == [
        tuple(pytest.approx(v, rel=1e-5) if type(v) in (int, float) else v for v in row) for row in right
    ]
