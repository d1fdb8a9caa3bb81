"""A kept kernel is outdated by a change in anything that it imports, and by no other."""

import pytest

from integrals.compiled import kernel_cache

SOURCES = {
    "integrals/kernel.py": '"""A kernel."""\nfrom integrals.frames import POWERS\n'
    "from integrals.tables import (\n    WIDTH,\n    sizes,\n)\nimport lri.limits\n",
    "integrals/frames.py": "from integrals.deep import ORDER\n",
    "integrals/deep.py": "from integrals.frames import POWERS\n",
    "integrals/tables/__init__.py": "",
    "integrals/tables/sizes.py": "",
    "lri/limits.py": "",
    "integrals/unrelated.py": "",
}


@pytest.mark.parametrize("edited", SOURCES)
def test_the_key_follows_the_imports(edited, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_ROOT", tmp_path)
    monkeypatch.setattr(kernel_cache, "_read", kernel_cache._read.__wrapped__)
    for name, text in SOURCES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    before = kernel_cache._source_digest.__wrapped__("integrals.kernel")
    (tmp_path / edited).write_text(SOURCES[edited] + "CONSTANT = 2\n")
    after = kernel_cache._source_digest.__wrapped__("integrals.kernel")
    assert (after == before) == ("unrelated" in edited)
