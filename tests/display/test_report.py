import base64
import gzip

import numpy as np
import pytest
from helpers import EXAMPLE, ROOT, cli, pyteomics_mzml, rows
from lxml import html

import mzpeak_sql
from mzpeak_sql.display.colours import COLOURS


def report(folder, *arguments):
    done = cli("report", *arguments, "-o", folder / "report.html")
    assert done.exit_code == 0, done.stderr
    page = html.fromstring((folder / "report.html").read_bytes())
    assert not page.xpath("//script | //link | //*[@href] | //*[@src and not(starts-with(@src, 'data:'))]")
    return {section.findtext("h2"): section for section in page.iter("section")}


def table(section):
    head, *body = ([cell.text or "" for cell in row] for row in section.iter("tr"))
    return [dict(zip(head, row, strict=True)) for row in body]


def test_every_panel_shows_sql_that_runs_by_itself(tmp_path):
    panels = report(tmp_path, EXAMPLE, "--targets", ROOT / "examples" / "targets.csv")
    assert list(panels) == [
        *(
            "Runs",
            "Comparison of runs",
            "Total ion current",
            "Base peak intensity",
            "Spectra per level",
            "Cycle time",
        ),
        *("Injection time", "Precursor charge", "Precursor m/z", "Extracted ion chromatograms", "Targets"),
    ]
    answers = {title: rows(EXAMPLE, section.findtext(".//pre")) for title, section in panels.items()}
    assert [cycle for *_, cycle in answers["Cycle time"]] == pytest.approx([2] * 60)
    betaine = next(row for row in table(panels["Targets"]) if row["name"] == "betaine")
    assert float(betaine["apex (min)"]) == 0.6 and abs(float(betaine["error (ppm)"])) < 2
    assert float(betaine["area"]) == pytest.approx(8e6 * 0.05 * (2 * np.pi) ** 0.5, rel=0.05)


def test_betaine_in_a_real_run(corpus, tmp_path):
    (tmp_path / "targets.csv").write_text("name;m/z\nbetaine;118,0865\n")
    (tmp_path / "run.mzML").write_bytes(
        gzip.decompress((corpus / "mzml" / "rams_LB12HL_AB.mzML.gz").read_bytes())
    )
    (found,) = table(
        report(tmp_path, tmp_path / "run.mzML", "--targets", tmp_path / "targets.csv")["Targets"]
    )
    with pyteomics_mzml(tmp_path / "run.mzML") as spectra:
        time, trace = np.transpose(
            [
                (
                    s["scanList"]["scan"][0]["scan start time"] / 60,
                    s["intensity array"][abs(s["m/z array"] / 118.0865 - 1) <= 1e-5].sum(),
                )
                for s in spectra
            ]
        )
    inside = (time >= float(found["from (min)"]) - 1e-3) & (time <= float(found["to (min)"]) + 1e-3)
    assert float(found["area"]) == pytest.approx(np.trapezoid(trace[inside], time[inside]), rel=1e-3)
    assert float(found["apex (min)"]) == pytest.approx(time[trace.argmax()], abs=0.03)


def test_panels_without_data_are_left_out(corpus, tmp_path):
    assert list(report(tmp_path, corpus / "mzml" / "agilent_SRM.mzML")) == ["Runs", "Stored chromatograms"]


def test_text_stays_text(tmp_path):
    name = "<img src=x onerror=y>$\\frac$ & 'z'"
    for copy in (name, "other"):
        mzpeak_sql.convert(EXAMPLE, tmp_path / f"{copy}.mzpeak")
    (tmp_path / "own.sql").write_text(
        "CREATE TABLE t AS SELECT '<script>' AS \"<b>\";\n-- <i>Mine</i>\nFROM t;"
    )
    panels = report(tmp_path, tmp_path, "--sql", tmp_path / "own.sql")
    assert table(panels["Runs"])[0]["run"] == name
    assert table(panels["<i>Mine</i>"]) == [{"<b>": "<script>"}]
    picture = base64.b64decode(panels["Total ion current"].find("img").get("src").split(",")[1])
    assert name in html.fromstring(picture).text_content()


def test_a_mistake_in_your_sql_names_the_file_and_leaves_no_page(tmp_path):
    (tmp_path / "own.sql").write_text("FROM nowhere")
    done = cli("report", EXAMPLE, "--sql", tmp_path / "own.sql", "-o", tmp_path / "x.html")
    assert done.exit_code == 1 and "own.sql" in done.stderr and not (tmp_path / "x.html").exists()


def test_targets_of_one_name_stay_apart(tmp_path):
    (tmp_path / "t.csv").write_text("name,mz,time_from,time_to\nx,118.0863,0,0.6\nx,118.0863,3,4\n")
    with pytest.warns(UserWarning, match="several targets are called 'x'"):
        found = table(report(tmp_path, EXAMPLE, "--targets", tmp_path / "t.csv")["Targets"])
    assert [(row["name"], row["area"] and float(row["area"])) for row in found] == [
        ("x (row 1)", pytest.approx(5e5, rel=0.02)),
        ("x (row 2)", ""),
    ]


def test_betaine_in_a_real_run_that_switches_polarity(corpus, tmp_path):
    """pyOpenMS's positive spectra, summed with NumPy over the whole run, give 2.140e8."""
    (tmp_path / "t.csv").write_text("name,formula,adduct,mz\nbetaine,C5H11NO2,[M+H]+,\nbare,,,118.0863\n")
    with pytest.warns(UserWarning, match="several polarities"):
        panels = report(
            tmp_path, corpus / "mzml" / "rams_S30657_polarity.mzML.gz", "--targets", tmp_path / "t.csv"
        )
    betaine, bare = (float(row["area"]) for row in table(panels["Targets"]))
    assert betaine == bare and 0.8 * 2.14e8 < betaine <= 2.14e8


def test_isomers_show_their_own_peaks_and_runs_their_groups(corpus, tmp_path):
    (tmp_path / "t.csv").write_text("name,mz,RT\nHomarine,138.0550,6.2\nTrigonelline,138.0550,8.45\n")
    (tmp_path / "s.csv").write_text("file,condition\nrams_LB12HL_AB,first\nrams_LB12HL_CD,second\n")
    runs = corpus / "mzml" / "rams_LB12HL_*"
    panels = report(tmp_path, runs, "--targets", tmp_path / "t.csv", "--sample-sheet", tmp_path / "s.csv")
    apexes = [float(row["apex (min)"]) for row in table(panels["Targets"])]
    assert apexes == pytest.approx([6.2, 6.2, 8.45, 8.45], abs=0.1)
    assert [row["condition"] for row in table(panels["Sample sheet"])] == ["first", "second"]
    for title in ("Total ion current", "Extracted ion chromatograms"):
        picture = base64.b64decode(panels[title].findall("img")[-1].get("src").split(",")[1])
        words = html.fromstring(picture).text_content().split()
        assert {"first", "second"} <= set(words)
    assert "Trigonelline" in words and "8.5" in words and "6" not in words  # The time axis is zoomed.


def test_a_target_without_a_trace_is_named_on_the_page(tmp_path):
    (tmp_path / "t.csv").write_text("name,mz,rtmin,rtmax\nlate,118.0863,30,40\n")
    with pytest.warns(UserWarning, match="time limits"):
        assert (
            "in seconds?"
            in report(tmp_path, EXAMPLE, "--targets", tmp_path / "t.csv")["Warnings"].text_content()
        )


def test_a_run_keeps_its_colour_in_a_panel_that_lacks_the_others(tmp_path):
    mzpeak_sql.write(
        mzpeak_sql.connect(EXAMPLE), tmp_path / "a.mzpeak", spectra="FROM spectra WHERE ms_level = 1"
    )
    panels = report(tmp_path, tmp_path / "a.mzpeak", EXAMPLE)
    first, second = (colour.lower() for colour in COLOURS[:2])
    for title, has_first in (
        ("Total ion current", True),
        ("Injection time", True),
        ("Precursor charge", False),
        ("Precursor m/z", False),
    ):
        picture = base64.b64decode(panels[title].find("img").get("src").partition(",")[2]).decode()
        assert (first in picture, second in picture, ">simulated" in picture) == (has_first, True, True), (
            title
        )


def test_the_fragments_that_ms3_selects_are_not_counted_as_precursors(tmp_path):
    stages = [(2, 510, "CHARGE=2+\n"), (3, 710, "CHARGE=1+\n"), (3, 810, "")]
    (run := tmp_path / "run.mgf").write_text(
        "".join(
            f"BEGIN IONS\nMSLEVEL={level}\nPEPMASS={mz}\n{charge}200 1\nEND IONS\n"
            for level, mz, charge in stages
        )
    )
    panels, con = report(tmp_path, run), mzpeak_sql.connect(run)
    charges, bins = (
        rows(con, panels[title].find(".//pre").text_content())
        for title in ("Precursor charge", "Precursor m/z")
    )
    assert charges == [("run", "2", 1)]
    assert [row for row in bins if row[2]] == [("run", 512.5, 1)]
