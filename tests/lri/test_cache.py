import errno
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest

import lri
from lri.cache import FORMAT_VERSION, Cache
from tests.molecules import assert_near, g2, symmetric

ARRAYS = [np.arange(600.0), np.eye(3)]


def fetch(cache, content=("same",)):
    """Whether the arrays had to be computed. They must be right either way."""
    calls = []
    arrays = cache.fetch("test", content, lambda: calls.append(1) or ARRAYS)
    for found, expected in zip(arrays, ARRAYS, strict=True):
        np.testing.assert_array_equal(found, expected)
    return bool(calls)


def test_keys_come_from_content(tmp_path):
    cache = Cache(tmp_path)
    assert fetch(cache, [np.ones(2000), 1e-8])
    assert not fetch(Cache(tmp_path), [np.ones(2000), 1e-8])
    assert fetch(cache, [np.ones(2000), 1.0000001e-8])
    assert fetch(cache, [np.where(np.arange(2000) == 1000, np.nextafter(1, 2), 1), 1e-8])


def test_files_are_plain_hdf5_with_a_version(tmp_path):
    fetch(Cache(tmp_path))
    with h5py.File(next(tmp_path.iterdir())) as file:
        assert file.attrs["format_version"] == FORMAT_VERSION
        np.testing.assert_array_equal(file["1"], ARRAYS[1])


def test_a_file_of_format_1_is_read():
    assert not fetch(Cache(Path(__file__).with_name("data")), ["format 1"])


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: b"someone else's file",
        lambda data: data[:-2000] + bytes([data[-2000] ^ 1]) + data[-1999:],
    ],
)
def test_damage_is_noticed_and_mended(tmp_path, caplog, damage):
    fetch(Cache(tmp_path))
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert fetch(Cache(tmp_path))
    assert "Rebuilding" in caplog.text
    assert not fetch(Cache(tmp_path))


def test_a_sound_file_under_another_name_is_not_trusted(tmp_path):
    Cache(tmp_path).save("test", ["other"], [np.zeros(1)])
    (other,) = tmp_path.iterdir()
    fetch(Cache(tmp_path))
    other.replace(next(path for path in tmp_path.iterdir() if path != other))
    assert fetch(Cache(tmp_path))


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failing_disk_costs_one_warning(tmp_path, monkeypatch, caplog, code):
    def fail_halfway(path, data):
        path.touch()
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(Path, "write_bytes", fail_halfway)
    cache = Cache(tmp_path)
    assert [fetch(cache), fetch(cache)] == [True, True]
    assert [os.strerror(code) in message for message in caplog.messages] == [True]
    assert not list(tmp_path.iterdir())


def test_a_file_in_place_of_the_folder_is_left_alone(tmp_path, caplog):
    (tmp_path / "cache").write_text("mine")
    assert fetch(Cache(tmp_path / "cache"))
    assert "Cannot write" in caplog.text
    assert (tmp_path / "cache").read_text() == "mine"


def test_runs_may_share_and_clear_a_folder(tmp_path, caplog):
    def work(number):
        Cache(tmp_path).trim() if number % 5 else Cache(tmp_path, max_bytes=1).trim()
        return fetch(Cache(tmp_path), [number % 3])

    with ThreadPoolExecutor(4) as pool:
        assert any(pool.map(work, range(60)))
    assert "damaged" not in caplog.text


def test_the_least_recently_used_go_first_and_strangers_stay(tmp_path):
    strangers = {tmp_path / name for name in ("notes.txt", "lridft-results.h5", "water.h5")}
    for path in strangers:
        path.write_text("mine")
    for number in range(3):
        fetch(Cache(tmp_path), [number])
        os.utime(Cache(tmp_path).entries()[-1].path, (number, number))
    fetch(Cache(tmp_path), [0])
    Cache(tmp_path, max_bytes=2.5 * Cache(tmp_path).entries()[0].size).trim()
    assert [fetch(Cache(tmp_path), [number]) for number in (0, 2, 1)] == [False, False, True]
    (tmp_path / f".lridft-test-{'0' * 40}.h5.{'0' * 16}.tmp").write_text("left by a kill")
    assert len(Cache(tmp_path).clear()) == 4
    assert set(tmp_path.iterdir()) == strangers


def test_cached_fits_equal_fresh_ones(tmp_path, monkeypatch):
    mol = g2("NH3", rattle=0.1)
    fresh = lri.LocalFit(mol, cache=tmp_path).coefficients(symmetric(mol.nao))
    monkeypatch.setattr("lri.pairs.batch.solve_pairs", None)
    assert_near(lri.LocalFit(mol, cache=tmp_path).coefficients(symmetric(mol.nao)), fresh, 1e-11)
