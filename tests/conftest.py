import pytest
from threadpoolctl import threadpool_limits

from tests.molecules import WATER_XYZ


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
