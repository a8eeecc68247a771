import os
import shutil

import duckdb
import numpy as np
import pandas as pd
import pytest
from helpers import ARCHIVES, EXAMPLE, cli, close, column, pyteomics_mzml, rows, value
from pyteomics import mass
from simulate import COMPOUNDS, PEAK_SIGMA, Run
from study import FORMS, records, write_study

import mzpeak_sql
from mzpeak_sql.analysis.extraction import fetching, mz_index
from mzpeak_sql.codecs import null_marking
from mzpeak_sql.formats.mzpeak.read.mz_windows import Windows

CAFFEINE = 195.08765


@pytest.fixture(scope="module", params=["scanned", "indexed"])
def study(request, tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("study"))
    if request.param == "indexed":
        mzpeak_sql.build_index(folder)
    return mzpeak_sql.connect(folder)


def summed(record, mz, ppm, mobility=(0, 99)):
    peaks = record.peaks
    inside = (
        (np.abs(peaks.mz / mz - 1) <= ppm / 1e6)
        & (peaks.ion_mobility >= mobility[0])
        & (peaks.ion_mobility <= mobility[1])
    )
    return float(peaks.intensity[inside].sum(dtype=float))


def assert_in_every_run(con, query, expected):
    assert expected
    for run in FORMS:
        found = rows(con, f"{query} WHERE run = '{run}'")
        assert found == [close(row, 3e-4 if run == "numpress" else 1e-12) for row in expected], run


@pytest.mark.parametrize(
    ("arguments", "chosen", "mobility"),
    [
        ("", lambda r: r.ms_level == 1, (0, 99)),
        (", polarity := -1", lambda r: r.ms_level == 1 and r.polarity < 0, (0, 99)),
        (
            ", time_from := 0.5, time_to := 0.7",
            lambda r: r.ms_level == 1 and 30 <= r.retention_time <= 42,
            (0, 99),
        ),
        (", ms_level := NULL, mobility_from := 12, mobility_to := 15", lambda r: True, (12, 15)),
    ],
)
def test_xic(study, arguments, chosen, mobility):
    expected = [
        (r.spectrum_id, r.retention_time / 60, summed(r, CAFFEINE, 7, mobility))
        for r in records()
        if chosen(r)
    ]
    assert max(row[2] for row in expected) > 1e5
    assert_in_every_run(
        study, f"SELECT spectrum_index, time, intensity FROM xic({CAFFEINE}, 7{arguments})", expected
    )


def test_xics_with_overlapping_targets_and_their_own_limits(study):
    targets = pd.DataFrame(
        [(c[0], c[2], None, None) for c in COMPOUNDS]
        + [("wide", CAFFEINE, 9000, None), ("late", CAFFEINE, None, 0.65)],
        columns=["name", "mz", "ppm", "time_from"],
    )
    study.register("listed", targets)
    expected = [
        (name, r.spectrum_id, total)
        for name, mz, ppm, start in targets.fillna({"ppm": 6, "time_from": 0}).itertuples(index=False)
        for r in records()
        if r.ms_level == 1 and r.retention_time / 60 >= start and (total := summed(r, mz, ppm))
    ]
    assert_in_every_run(study, "SELECT name, spectrum_index, intensity FROM xics('listed', 6)", expected)
    dense = "SELECT run, time, intensity FROM {} ORDER BY ALL"
    assert rows(study, dense.format("xics('listed', 6, zeros := true) WHERE name = 'caffeine'")) == rows(
        study, dense.format(f"xic({CAFFEINE}, 6)")
    )


def test_fragments_losses_and_precursors(study):
    msn = [r for r in records() if r.ms_level == 2]
    found = [(r.spectrum_id, r.precursor_mz, total) for r in msn if (total := summed(r, 138.06619, 10))]
    columns = "SELECT spectrum_index, precursor_mz, fragment_intensity"
    assert_in_every_run(study, f"{columns} FROM with_fragment(138.06619)", found)
    for loss in (57.02146, 114.04292):  # The second shows at the same m/z from a precursor of charge 2.
        found = [
            (r.spectrum_id, r.precursor_mz, total)
            for r in msn
            if (total := summed(r, r.precursor_mz - loss / r.precursor_charge, 10))
        ]
        assert_in_every_run(study, f"{columns} FROM with_neutral_loss({loss}, 10)", found)
    found = [(r.spectrum_id,) for r in msn if abs(r.precursor_mz / CAFFEINE - 1) < 5e-6 and r.polarity > 0]
    assert_in_every_run(
        study, f"SELECT spectrum_index FROM with_precursor({CAFFEINE}, 5, polarity := 1)", found
    )


def test_window_ends_are_included_and_odd_chunks_are_not_skipped(study):
    for mz, index, height in ((150, 0, 5), (200.5, 0, 3), (300.5, 1, 8), (400, 2, 9)):
        assert rows(
            study, f"SELECT spectrum_index, intensity FROM xic({mz}, 0) WHERE run = 'edges' AND intensity > 0"
        ) == [(index, height)]


def test_macros_do_not_fill_null_marked_points(example, monkeypatch):
    monkeypatch.delattr(null_marking, "fill")
    area = value(example, f"SELECT peak_area(time, intensity) FROM xic({CAFFEINE})")
    assert area == pytest.approx(9e6 * PEAK_SIGMA * np.sqrt(2 * np.pi), rel=0.03)


@pytest.mark.parametrize("name", ARCHIVES)
def test_xic_equals_plain_sql_on_the_corpus(corpus, name):
    con = mzpeak_sql.connect(corpus / "mzpeak" / f"{name}.mzpeak")
    mz = value(con, "SELECT arg_max(mz, intensity) FROM points")
    plain = f"SELECT coalesce(sum(intensity) FILTER (within_ppm(mz, {mz}, 900)), 0) FROM points GROUP BY spectrum_index"
    assert column(
        con, f"SELECT intensity FROM xic({mz}, 900, NULL) ORDER BY spectrum_index"
    ) == pytest.approx(column(con, f"{plain} ORDER BY spectrum_index"), rel=1e-12)


def test_a_mobility_slice_equals_pyteomics(corpus):
    source = corpus / "mzml" / "bruker_diaPASEF.mzML"
    with pyteomics_mzml(source) as reader:
        first = next(reader)
    mz, mobility = first["m/z array"], first["mean inverse reduced ion mobility array"]
    expected = first["intensity array"][
        (np.abs(mz / 700 - 1) <= 0.01) & (mobility >= 0.9) & (mobility <= 1)
    ].sum()
    assert (
        column(source, "SELECT intensity FROM xic(700, 10000, mobility_from := 0.9, mobility_to := 1)")
        == [expected]
        and expected
    )


@pytest.mark.parametrize("seed", range(20))
def test_many_windows_find_what_comparing_with_each_finds(seed):
    random = np.random.default_rng(seed)
    low = random.choice([-np.inf, -5, 0, 1e-9, 1e12, np.nan, *random.uniform(1, 2000, 30)], 25)
    high = low + random.choice([0, 1e-3, 5, -1], 25)
    high[low == -np.inf] = -7
    values = np.concatenate([low, high, np.nextafter(high, np.inf), random.uniform(-10, 2010, 5000)])
    expected = ((values[:, None] >= low) & (values[:, None] <= high)).any(axis=1)
    assert Windows.from_union(low, high).hits(values).tolist() == np.flatnonzero(expected).tolist()


@pytest.mark.parametrize(
    "call", ["xic(NULL)", "xic(100, -1)", "xic(100, polarity := 0)", "with_precursor('nan')"]
)
def test_senseless_arguments_are_refused(example, call):
    with pytest.raises(duckdb.Error, match="must be"):
        rows(example, f"FROM {call}")


@pytest.fixture(scope="module")
def scalars():
    return mzpeak_sql.connect()


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("C8H10N4O2",) * 2,
        ("CH3COOH", "C2H4O2"),
        ("Ca3(PO4)2", "Ca3P2O8"),
        ("((CH3)3C)2O", "C8H18O"),
        ("C₆H₁₂ O₆", "C6H12O6"),
        ("FeSeBrCl2",) * 2,
        ("C5[13C]H9D3", "C5C[13]H9H[2]3"),
    ],
)
def test_formula_mass_equals_pyteomics(scalars, written, plain):
    assert value(scalars, f"SELECT formula_mass('{written}')") == pytest.approx(
        mass.calculate_mass(formula=plain), abs=1e-9
    )


@pytest.mark.parametrize(
    ("adduct", "copies", "shift", "charge"),
    [
        ("[M+H]+", 1, 1.007276, 1),
        ("M-H", 1, -1.007276, 1),
        ("[2M+Na]+", 2, 22.989221, 1),
        ("[M+2H]2+", 1, 2.014553, 2),
        ("M+NH4", 1, 18.033826, 1),
        ("[M+H-H2O]+", 1, -17.003288, 1),
        ("[M+FA-H]-", 1, 44.998203, 1),
        ("M+Cl", 1, 34.969401, 1),
        ("[M]+", 1, -0.000549, 1),
        ("[M-2H]--", 1, -2.014553, 2),
        ("[M+H]1+", 1, 1.007276, 1),
    ],
)
def test_adduct_mz(scalars, adduct, copies, shift, charge):
    expected = (copies * 194.080376 + shift) / charge
    assert rows(scalars, f"SELECT adduct_mz('C8H10N4O2', '{adduct}'), adduct_mz(194.080376, '{adduct}')") == [
        pytest.approx((expected,) * 2, abs=2e-6)
    ]


@pytest.mark.parametrize(
    "call",
    [
        "formula_mass('c6h6')",
        "formula_mass('C6Xx')",
        "formula_mass('C(H')",
        "formula_mass('C)H(')",
        "formula_mass('')",
        "adduct_mz(100, 'M')",
        "adduct_mz(100, '[M+Q]+')",
        "adduct_mz(100, 'H+')",
    ],
)
def test_what_is_not_understood_is_an_error(scalars, call):
    with pytest.raises(duckdb.Error, match="not understood"):
        rows(scalars, f"SELECT {call}")


def test_small_helpers(scalars):
    assert rows(
        scalars, "SELECT ppm_error(100.001, 100), within_ppm(100.0005, 100, 5.1), within_ppm(100.002, 100)"
    ) == [(pytest.approx(10), True, False)]
    assert (
        value(
            scalars, "SELECT peak_area(t, i) FROM (VALUES (3, 0), (0, 0), (1, 4), (2, NULL)) AS trace(t, i)"
        )
        == 6
    )


class TestIndex:
    QUERY = f"SELECT time, intensity FROM xic({CAFFEINE}, 20)"

    @pytest.fixture
    def run(self, out):
        shutil.copy(EXAMPLE, out)
        return out

    def test_it_is_used_from_the_moment_it_is_built(self, run, monkeypatch):
        con = mzpeak_sql.connect(run)
        expected = rows(con, self.QUERY)
        assert cli("index", run).exit_code == 0
        assert run.read_bytes() == EXAMPLE.read_bytes() and sorted(os.listdir(run.parent)) == [
            "out.mzpeak",
            "out.mzpeak.mzindex.parquet",
        ]
        monkeypatch.delattr(fetching, "read_by_scanning")
        assert rows(con, self.QUERY) == rows(run.parent / "*", self.QUERY) == expected

    def test_a_stale_one_is_ignored_and_rebuilt(self, run):
        (index,) = mzpeak_sql.build_index(run)
        old = os.path.getsize(index)
        Run(cycles=30, seed=2).write(run, overwrite=True)
        found = rows(run, self.QUERY)
        mzpeak_sql.build_index(run)
        assert found == rows(run, self.QUERY) and len(found) == 30 and os.path.getsize(index) < old

    def test_damage_anywhere_never_changes_an_answer(self, run):
        con = mzpeak_sql.connect(run)
        expected = rows(con, self.QUERY)
        (index,) = mzpeak_sql.build_index(run)
        with open(index, "rb") as file:
            whole = file.read()
        spots = [*np.linspace(0, len(whole) - 1, 40).astype(int), *range(len(whole) - 2400, len(whole), 41)]
        for data in [
            b"",
            whole[:5000],
            *(whole[:at] + bytes([whole[at] ^ 0x11]) + whole[at + 1 :] for at in spots),
        ]:
            os.unlink(index)
            with open(index, "wb") as file:
                file.write(data)
            assert rows(con, self.QUERY) == expected

    def test_another_version_is_ignored(self, run, monkeypatch):
        mzpeak_sql.build_index(run)
        monkeypatch.setattr(mz_index, "VERSION", 2)
        assert "0 of 1 runs have an m/z index" in cli("query", self.QUERY, run, "--explain").stdout

    def test_a_read_only_folder_gets_it_in_the_cache(self, run, monkeypatch):
        with monkeypatch.context() as patch:  # Permissions would not stop a test that runs as root.
            patch.setattr(os, "access", lambda path, mode: path != str(run.parent))
            (index,) = mzpeak_sql.build_index(run)
        assert index.startswith(os.environ["MZPEAK_SQL_CACHE"]) and os.listdir(run.parent) == [run.name]
        expected = rows(EXAMPLE, self.QUERY)
        monkeypatch.delattr(fetching, "read_by_scanning")
        assert rows(run, self.QUERY) == expected
