"""Scan numbers, charges and polarity, into and out of MGF."""

import pytest
from helpers import column, rows
from mzml_text import cv, document, spectrum
from pyteomics import mgf
from test_peak_lists import block

import mzpeak_sql
from mzpeak_sql import MzPeakError

TITLES = {
    'Locus:1.1.1.12.2 File:"a.wiff"': 1,
    "1.1.1.4000.2": 2,
    'day.2.77.79.3 File:"day.2.raw"': 77,
    "5: Scan 812 (rt=3.2)": 812,
    'File: "a.raw"; SpectrumID: "4"; scans: "913"': 913,
    "RawFile: a FinneganScanNumber: 55": 55,
}
POLARITIES = {
    **dict.fromkeys(["ADDUCT=M+FA-H", "ADDUCT=[M+Cl]", "ION=M+Na-2H", "ADDUCT=[2M\u2212H]\u2212"], -1),
    **dict.fromkeys(["ADDUCT=M+CH3COO", "IONMODE=ESI-", "POLARITY=-", "IONMODE=negative ion mode"], -1),
    **dict.fromkeys(["ADDUCT=M-H2O+H", "ADDUCT=M-H+2Na", "ADDUCT=M-e", "ADDUCT=unclear", "IONMODE=P"], 1),
}


def test_scan_numbers_in_titles(tmp_path):
    (path := tmp_path / "a.mgf").write_text("".join(block(f"TITLE={title}", "1 2") for title in TITLES))
    assert column(path, "SELECT scan_number FROM spectra") == list(TITLES.values())


def test_mode_and_adduct_outrank_the_sign_of_the_charge(tmp_path):
    text = "".join(block("PEPMASS=9", "CHARGE=+1+", line, "1 2") for line in POLARITIES)
    (path := tmp_path / "a.mgf").write_text(text, encoding="utf-8")
    assert column(path, "SELECT polarity FROM spectra") == list(POLARITIES.values())
    (path := tmp_path / "a.msp").write_text(
        "Name: a\nPrecursorMZ: 9\nPrecursor_type: M-H\nCharge: -1-\n1 2\n"
    )
    assert rows(path, "SELECT polarity, precursor_charge FROM spectra") == [(-1, -1)]


def test_mass_lines_are_no_spectra_but_a_broken_block_is_an_error(tmp_path):
    whole = block("PEPMASS=9", "1 2")
    (path := tmp_path / "a.mgf").write_text(f"COM=x\n1224.5\n{whole}998.1 seq(n-AC)\n{whole}")
    with pytest.warns(UserWarning, match="line 2: masses outside"):
        assert column(path, "SELECT mz FROM points") == [1, 1]
    for broken in ("3 4\nEND IONS\n", "PEPMASS=8\n3 4\n"):
        path.write_text(whole + broken)
        with pytest.raises(MzPeakError, match="peaks stand outside a block"):
            mzpeak_sql.connect(path)


def fragments(name, polarity=1000130, ion=""):
    selected = f"<precursor><selectedIon>{cv(1000744, 400)}{ion}</selectedIon></precursor>"
    return spectrum(name, terms=cv(1000511, 2) + cv(polarity), more=selected)


def export(folder, sources):
    con = mzpeak_sql.connect(sources)
    mzpeak_sql.write(con, folder / "out.mgf", spectra="FROM spectra ORDER BY run, spectrum_index")
    return [found["params"] for found in mgf.read(str(folder / "out.mgf"), use_index=False)]


def test_output_keeps_polarity_and_possible_charges(tmp_path):
    possible = "".join(cv(1000633, charge) for charge in (2, 3, 4))
    spectra = [fragments("scan=1"), fragments("scan=2", 1000129), fragments("scan=3", 1000129, possible)]
    (path := tmp_path / "a.mzML").write_text(document(*spectra))
    found = [(p.get("ionmode"), p.get("charge")) for p in export(tmp_path, path)]
    assert found == [("positive", None), ("negative", None), (None, [-2, -3, -4])]
    assert column(tmp_path / "out.mgf", "SELECT polarity FROM spectra") == [1, -1, -1]


def test_output_from_several_runs_leads_back_to_each_spectrum(tmp_path):
    ids = ["function=2 scan=5", "function=3 scan=5", "function=2 scan=6"]
    (tmp_path / "a.mzML").write_text(document(*(fragments(name, ion=cv(1000041, 2)) for name in ids)))
    (tmp_path / "b.mzML").write_text(document(fragments("scan=5")))
    (tmp_path / "c.mgf").write_text(
        block("TITLE=mine", "SCANS=8", "1 2") + block("TITLE=twice", "SCANS=9", "1 2")
    )
    (tmp_path / "d.mgf").write_text(block("TITLE=twice", "SCANS=9", "1 2"))
    with pytest.warns(UserWarning, match="repeat a scan number"):
        found = export(tmp_path, sorted(tmp_path.iterdir()))
    assert [(p["title"], int(p["scans"])) for p in found] == [
        ("a.5.5.2", 5),
        ('a.7.7.2 NativeID:"function=3 scan=5"', 7),
        ("a.6.6.2", 6),
        ("b.5.5.0", 5),
        ("mine", 8),
        ("c.9.9.0 twice", 9),
        ("d.9.9.0 twice", 9),
    ]
