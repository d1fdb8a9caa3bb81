from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from tests.molecules import WATER_XYZ


def pytest_collection_modifyitems(items):
    """Mark the files, functions and cases that slow.txt lists."""
    listed = set(Path(__file__).with_name("slow.txt").read_text(encoding="utf-8").splitlines())
    for item in items:
        case = item.nodeid.removeprefix("tests/")
        names = {case.partition("::")[0], case.partition("[")[0], case}
        if listed & names and not listed & {f"!{name}" for name in names}:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def no_user_settings(monkeypatch):
    monkeypatch.delenv("LRIDFT_CACHE", raising=False)
    monkeypatch.delenv("LRIDFT_CACHE_SIZE", raising=False)


@pytest.fixture(autouse=True, scope="session")
def quick_references():
    """PySCF is several times faster when BLAS does not fight its OpenMP threads."""
    import pyscf.dft  # noqa: F401

    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture
def water_file(tmp_path, monkeypatch):
    """water.xyz in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "water.xyz").write_text(WATER_XYZ)
    return "water.xyz"
