import shutil

import nbformat
import pandas as pd
import pytest
from helpers import EXAMPLE, ROOT
from IPython.core.interactiveshell import InteractiveShell
from nbclient import NotebookClient

import mzpeak_sql
from mzpeak_sql.engine import definitions


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_their_outputs(path, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "notebooks").mkdir()
    stored, fresh = (nbformat.read(path, 4) for _ in range(2))
    NotebookClient(fresh, timeout=300, resources={"metadata": {"path": tmp_path / "notebooks"}}).execute()

    def kinds(notebook):
        return [
            [sorted(output.data) for output in cell.get("outputs", []) if "data" in output]
            for cell in notebook.cells
        ]

    assert kinds(fresh) == kinds(stored)
    assert any("image/png" in output for cell in kinds(stored) for output in cell)


def test_the_magic_gives_a_frame_and_sees_the_users_frames(example):
    shell = InteractiveShell()
    shell.user_ns |= {"con": example, "targets": pd.DataFrame({"name": ["betaine"], "mz": [118.0863]})}
    shell.run_line_magic("load_ext", "mzpeak_sql")
    shell.run_cell_magic(
        "mzsql", "apex", "SELECT name, arg_max(time, intensity) AS time FROM xics('targets') GROUP BY ALL"
    )
    assert shell.user_ns["apex"].to_dict("records") == [{"name": "betaine", "time": 0.6}]
    with pytest.raises(mzpeak_sql.MzPeakError, match="other is not a connection"):
        shell.run_cell_magic("mzsql", "-c other", "FROM spectra")


def assert_friendly(con):
    for query in [
        *(f"FROM {view} LIMIT 100" for view in definitions.load_views()),
        "FROM tic()",
        "FROM xic(118.0863)",
        "FROM with_fragment(58.065)",
    ]:
        relation = con.sql(query)
        frame, kinds = relation.df(), dict(zip(relation.columns, map(str, relation.types), strict=True))
        assert not [kind for kind in kinds.values() if kind.startswith(("U", "HUGE", "DECIMAL", "FLOAT"))], (
            query
        )
        assert all(
            pd.api.types.is_numeric_dtype(frame[name])
            for name, kind in kinds.items()
            if kind in ("DOUBLE", "BIGINT", "INTEGER")
        )
        assert con.sql(query).pl().shape == frame.shape


def test_types_are_friendly(example):
    assert_friendly(example)
    assert (mzpeak_sql.connect(EXAMPLE).sql("FROM spectra").df().spectrum_index - 1)[0] == -1


def test_types_are_friendly_on_the_corpus(corpus):
    assert_friendly(mzpeak_sql.connect(corpus / "mzpeak"))
