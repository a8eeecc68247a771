"""Peptides' masses and fragments, against pyOpenMS, in SQL and in target lists."""

import random
import re

import openpyxl
import pytest
from helpers import EXAMPLE, rows
from pyopenms import AASequence, ModificationsDB, MSSpectrum, TheoreticalSpectrumGenerator
from pyteomics.mass import fast_mass

import mzpeak_sql
from mzpeak_sql import MzPeakError
from mzpeak_sql.analysis.targets.target_lists import read_targets
from mzpeak_sql.chemistry.modifications import UNIMOD, weigh_modification
from mzpeak_sql.chemistry.peptides import compute_peptide_mz, list_fragments

FULL = ".(Acetyl)M(Oxidation)C(Carbamidomethyl)S(Phospho)K"


@pytest.fixture(scope="module")
def con():
    return mzpeak_sql.connect(EXAMPLE)


@pytest.fixture
def read(tmp_path):
    def run(text):
        (path := tmp_path / "peptides.txt").write_text(text)
        return read_targets(str(path))

    return run


def expect_mz(peptide, charge):
    return pytest.approx(AASequence.fromString(peptide).getMZ(charge), abs=1e-5)


def expect_fragments(peptide, charge):
    generator, spectrum = TheoreticalSpectrumGenerator(), MSSpectrum()
    parameters = generator.getParameters()
    for name in ("add_metainfo", "add_first_prefix_ion"):
        parameters.setValue(name, "true")
    generator.setParameters(parameters)
    generator.getSpectrum(spectrum, AASequence.fromString(peptide), 1, charge)
    names = [name if isinstance(name, str) else name.decode() for name in spectrum.getStringDataArrays()[0]]
    return pytest.approx(dict(zip(names, spectrum.get_peaks()[0], strict=True)), abs=1e-5, rel=2e-8)


def test_every_listed_modification_is_unimods():
    for accession, name, *_ in UNIMOD:
        known = ModificationsDB().getModification(f"UniMod:{accession}")
        assert known.getId() == name
        for text in (name, f"UNIMOD:{accession}"):
            assert weigh_modification(text, "") == pytest.approx(known.getDiffMonoMass(), abs=1e-5)


def test_random_peptides_agree_with_pyopenms(con):
    chance = random.Random(1)
    parts = [*"ACDEFGHIKLMNOPQRSTUVWY", "M[Oxidation]", "C[UNIMOD:4]", "Y[Phospho]", "K[TMT6plex]", "K[GG]"]
    peptides = ["".join(chance.choices(parts, k=chance.randint(2, 30))) for _ in range(100)]
    query = """SELECT p, peptide_mz(p, 3), list(ion || repeat('+', charge) ORDER BY mz, ion), list(mz ORDER BY mz, ion)
        FROM unnest(?) AS t(p), fragments(p, charge := 2) GROUP BY p"""
    found = con.execute(query, [peptides]).fetchall()
    assert len(found) == 100
    for peptide, mz, ions, masses in found:
        theirs = peptide.replace("[", "(").replace("]", ")").replace("UNIMOD", "UniMod")
        assert mz == expect_mz(theirs, 3)
        assert dict(zip(ions, masses, strict=True)) == expect_fragments(theirs, 2)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (FULL, FULL),
        ("[Acetyl]-M[U:Oxidation]C[+57.021464]S[Formula:HPO3|INFO:sure]K/2", FULL),
        ("<[Carbamidomethyl]@C><[Acetyl]@N-term>M[unimod:35]CS[Phospho]K", FULL),
        ("_(ac)M(ox)C(CAM)pSK_", FULL),
        ("_(Acetyl (Protein N-term))M(Oxidation (M))C[Carbamidomethyl (C)]S(Phospho (STY))K_", FULL),
        ("(UniMod:1)M(UniMod:35)C(UniMod:4)S(UniMod:21)K", FULL),
        ("R.n[+42]M[+16.0]C[+57]S(+79.97)K.A", FULL),
        ("<[Carbamidomethyl]@C>K.n[42.0106]M[15.9949]CS[79.9660]K.-", FULL),  # Comet.
        ("n[43]M[147]C[160]S[167]K", FULL),  # pepXML and FragPipe.
        ("<[Carbamidomethyl]@C>n[43.0184]M[147.0354]C[160.03]S[166.9984]K", FULL),
        ("-.+42.010565M+15.994915C+57.021464S+79.966331K.A", FULL),  # MS-GF+.
        ("-17.026549QEK+114.042927", ".(Gln->pyro-Glu)QEK(GG)"),
        ("<[Carbamidomethyl]@C>_.C+57.021464-17.026549EK._", ".(Pyro-carbamidomethyl)CEK"),
        ("_[Acetyl (Protein N-term)]M[Oxidation (M)]C[Carbamidomethyl (C)]S[Phospho (STY)]K_.2", FULL),
        (
            "[Common Biological:Acetylation on X]M[Common Variable:Oxidation on M]"
            "C[Common Fixed:Carbamidomethyl on C]S[Common Biological:Phosphorylation on S]K",
            FULL,
        ),
        (
            "[Common Artifact:Water Loss on E]EK[Common Biological:Dimethylation on K]",
            ".(Glu->pyro-Glu)EK(Dimethyl)",
        ),
        # A mass that includes the residue also includes whatever fixed modification it has.
        ("<[Carbamidomethyl]@C>C[143]ECK", ".(Pyro-carbamidomethyl)CEC(Carbamidomethyl)K"),
        ("<[TMT6plex]@K,N-term>n[43]AK[170.1055]K", ".(Acetyl)AK(Acetyl)K(TMT6plex)"),
        ("<[Label:13C(6)]@K>AK[42.0106]", "AK[+48.030694]"),
        ("<[TMT6plex]@K,N-term>n[230]KAK[357]", ".(TMT6plex)K(TMT6plex)AK(TMT6plex)"),
        ("Q[111]EK[242]c[16]", ".(Gln->pyro-Glu)QEK(GG).(Amidated)"),
        ("A[+42]EK[+8]", ".(Acetyl)AEK(Label:13C(6)15N(2))"),
        ("AEK[Formula:[13C6]C-6[15N2]N-2]", "AEK(Label:13C(6)15N(2))"),
        ("Q[Gln->pyro-Glu]EK-[Amidated]", ".(Gln->pyro-Glu)QEK.(Amidated)"),
        ("<[TMT6plex]@K,N-term>KAK", ".(TMT6plex)K(TMT6plex)AK(TMT6plex)"),
        ("<[Gln->pyro-Glu]@N-term:Q>QQK", ".(Gln->pyro-Glu)QQK"),
        ("AN[Glycan:HexNAc2Hex5]K", "AN(Hex(5)HexNAc(2))K"),
        ("<13C>KR", "K(Label:13C(6))R(Label:13C(6))"),
    ],
)
def test_spellings(ours, theirs):
    assert compute_peptide_mz(ours, 2) == expect_mz(theirs, 2)
    assert {f"{ion}+": mz for ion, _, mz in list_fragments(ours)} == expect_fragments(theirs, 1)


def test_other_series_agree_with_pyteomics(con):
    kinds = {"a": "a", "c": "c", "z": "z-dot"}
    expected = {
        (f"{kind}{n}", z): fast_mass(
            "SAMPLER"[-n:] if kind == "z" else "SAMPLER"[:n], ion_type=theirs, charge=z
        )
        for kind, theirs in kinds.items()
        for n in range(1, 7)
        for z in (1, 2)
    }
    found = rows(con, "FROM fragments('SAMPLER', charge := 2, ions := 'acz')")
    assert {(ion, z): mz for ion, z, mz in found} == pytest.approx(expected, abs=1e-6)
    # c1 of glycine has two nitrogens, and z1 none.
    shifts = [
        a.mz - b.mz for a, b in zip(*(list_fragments(p, 1, "cz") for p in ("<15N>GG", "GG")), strict=True)
    ]
    assert shifts == pytest.approx([2 * 0.997035, 0], abs=1e-6)
    with pytest.raises(MzPeakError, match='series "bq"'):
        list_fragments("GG", 1, "bq")


def test_modifications_off_the_residues():
    assert compute_peptide_mz("[Phospho]^2?ASSK", 2) == expect_mz("AS(Phospho)S(Phospho)K", 2)
    assert compute_peptide_mz("{Hex}ASK", 1) == expect_mz("AS(Hex)K", 1)
    assert list_fragments("{Hex}ASK") == list_fragments("ASK")
    with pytest.raises(MzPeakError, match="without a place"):
        list_fragments("[Phospho]?ASSK")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ("'PEM[Oxidised]K', 2", 'character 4: the modification "Oxidised" is not known'),
        ("'PEmK', 2", 'character 3: "m" is not'),
        ("'PEXK', 2", 'character 3: "X" is not'),
        ("'PEM[+16', 2", 'character 4: "[" is not closed'),
        ("'PEK[+42]', 2", "could be Acetyl or Trimethyl"),
        ("'PEK[144]', 2", "has no sign, and may include the residue"),
        ("'PEK[123.4567]', 2", "has no sign, and may include the residue"),
        ("'PEK[170]', 2", "could be Acetyl or Trimethyl"),
        ("'PEK+AAK', 2", "character 4"),
        ("'P(ES)[Phospho]K', 2", "character 2"),
        ("'<[Oxidation]@Met>MK', 2", 'the site "Met"'),
        ("'', 2", "no residues"),
        ("'PEK/3', 2", "another charge"),
        ("'_PEK_.3', 2", "another charge"),
        ("'PEK+8', 2", "character 4"),
        ("'PEK', 0", "the charge 0"),
        ("'PEK', 1.5", "the charge 1.5"),
    ],
)
def test_what_is_not_understood_is_named(con, call, message):
    with pytest.raises(MzPeakError, match=re.escape(message)):
        mzpeak_sql.sql(con, f"SELECT peptide_mz({call})").fetchall()


def test_nulls_among_many_rows(con):
    table = (
        "(SELECT i, ['PEK', NULL, 'GG'][i % 3 + 1] AS p, nullif(i % 4 - 1, 0) AS z FROM range(6000) AS r(i))"
    )
    for peptide, charge, mz in rows(con, f"SELECT DISTINCT p, z, peptide_mz(p, z) FROM {table}"):
        mass = peptide and AASequence.fromString(peptide).getMonoWeight()
        assert mz == (pytest.approx((mass + charge * 1.0072765) / abs(charge)) if mass and charge else None)
    # Of every 12 rows, PEK with 4 ions and GG with 2 each have the charges -1, 1 and 2.
    assert rows(con, f"SELECT count(*) FROM {table}, fragments(p, charge := z)") == [(500 * 6 * 4,)]


@pytest.mark.parametrize(
    "text",
    [
        "Peptide Sequence,Peptide Modified Sequence,Precursor Charge\nAMK,AM[+16]K,2\n",
        "Sequence\tModifications\tModified sequence\tCharge\nAMK\tOxidation (M)\t_AM(ox)K_\t2\n",
        "Stripped.Sequence\tModified.Sequence\tPrecursor.Charge\nAMK\tAM(UniMod:35)K\t2\n",
        "My peptides\n\npeptide;z\nAM[Oxidation]K;2+\n",
        "name,mz,peptide,charge\nx,,AM[Oxidation]K,2\n",
        "ProForma\nAM[Oxidation]K/2\n",
    ],
)
def test_a_list_of_peptides(read, text):
    assert [(t["mz"], t["ion_polarity"]) for t in read(text)] == [(expect_mz("AM(Oxidation)K", 2), 1)]


def test_a_table_of_peptides_is_extracted(con):
    query = "WITH t(peptide, charge) AS (VALUES ('AVERAGE', 2)) SELECT DISTINCT name, target_mz FROM xics('t', zeros := true)"
    assert rows(con, query) == [("AVERAGE 2+", expect_mz("AVERAGE", 2))]


def test_a_named_fragment_makes_a_transition(read):
    (target,) = read("Peptide,Precursor Charge,Fragment Ion,Product Charge\nPEPTIDEK,3,y5,2\n")
    assert (target["precursor_mz"], target["mz"]) == (expect_mz("PEPTIDEK", 3), expect_mz("TIDEK", 2))


def test_a_stated_mz_comes_before_a_peptide(read, tmp_path):
    (target,) = read("Peptide Modified Sequence,m/z,Charge\nAC[odd]K,500.5,2\n")
    assert (target["name"], target["mz"], target["ion_polarity"]) == ("AC[odd]K", 500.5, None)
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, lines in {"a": [["peptide", "charge"], ["PEK", 2]], "b": [["mz"], [500.5]]}.items():
        sheet = book.create_sheet(title)
        for line in lines:
            sheet.append(line)
    book.save(path := str(tmp_path / "list.xlsx"))
    assert read_targets(path)[0]["mz"] == 500.5
    del book["b"]
    book.save(path)
    assert read_targets(path)[0]["mz"] == expect_mz("PEK", 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Sequence,Modifications,Charge\nAMK,Oxidation (M),2\n", "'Modifications'.*not part of"),
        ("Peptide Modified Sequence,Isotope Label Type,Charge\nAM[+16]K,heavy,2\n", "'heavy', is not part"),
        ("peptide,charge,adduct\nAMK,1,[M+Na]+\n", "cannot have the adduct"),
        ("peptide,charge,adduct\nAMK,1,[M-H]-\n", "cannot have the adduct"),
        ("peptide,charge,Fragment Ion\nAMK,2,y9\n", "no b or y ion"),
        ("peptide,charge\nAMK,\n", "line 2.*no charge"),
    ],
)
def test_a_row_that_would_give_a_wrong_mz_is_refused(read, text, message):
    with pytest.raises(MzPeakError, match=message):
        read(text)


def test_a_bare_cysteine_is_warned_of(read):
    with pytest.warns(UserWarning, match="cysteine is taken as unmodified"):
        assert read("Modified sequence,Charge\n_ACK_,2\n")[0]["mz"] == expect_mz("ACK", 2)
