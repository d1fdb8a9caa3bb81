"""The process that compiles beside a first run."""

import subprocess
from pathlib import Path
from unittest.mock import Mock

from scf.cli.first_run import compiling_ahead


def test_it_imports_nothing_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scf.py").write_text("open('executed', 'w')")
    with monkeypatch.context() as patch:
        patch.setattr("integrals.compiled.kernel_cache.is_awaited", lambda _: True)
        patch.setattr("integrals.machinery.threads.thread_count", lambda: 2)
        patch.setattr(subprocess, "Popen", start := Mock())
        with compiling_ahead(True):
            (command,) = start.call_args.args
    # The parent package is imported before the module is looked for, which spares the compiling.
    done = subprocess.run([*command[:-2], "scf.absent"], capture_output=True, text=True)
    assert "No module named scf.absent" in done.stderr
    assert not Path("executed").exists()
