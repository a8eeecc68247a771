import os
from pathlib import Path

import pytest
from helpers import EXAMPLE, ROOT

import mzpeak_sql


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """No test touches the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MZPEAK_SQL_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("MZPEAK_SQL_COMPILE_NOTICE", "0")  # Or a command's output would depend on earlier tests.
        yield


@pytest.fixture(scope="session")
def shared() -> Path:
    folder = ROOT.parent / "shared"
    if not (folder / "corpus").is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the corpus in ../shared is missing")
    return folder


@pytest.fixture(scope="session")
def corpus(shared) -> Path:
    return shared / "corpus"


@pytest.fixture
def example():
    with mzpeak_sql.connect(EXAMPLE) as con:
        yield con


@pytest.fixture
def out(tmp_path) -> Path:
    return tmp_path / "out.mzpeak"
