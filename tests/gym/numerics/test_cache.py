"""The kernel cache, on a tiny kernel of its own."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import joblib
import numba
import pytest
from filelock import FileLock

from support import REFERENCE, python, wpmec
from wpmec_gym.numerics import cache

FILES = {
    "__init__.py": "",
    "constants.py": "FACTOR = 2\n",
    "unrelated.py": "",
    "inner/__init__.py": "from .scale import (\n    scale,  # (offered)\n)\n",
    "inner/scale.py": "from tiny import constants as c\nfrom wpmec_gym.numerics.jit import kernel\n"
    "@kernel\ndef scale(x):\n    return c.FACTOR * x\n",
    "outer.py": "from tiny.inner import scale\nfrom wpmec_gym.numerics.jit import entry\n"
    "@entry('the trial')\ndef run(x):\n    return scale(x) + 1\n",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]
    cache._folders.cache_clear()
    cache._say_once.cache_clear()


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import the kernel afresh and call it. Returns its result, and whether it was compiled."""
    for name, text in FILES.items():
        (tmp_path / "tiny" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "tiny" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "_roots", lambda: [tmp_path / "cache"])

    def run(argument=3):
        forget()
        function = importlib.import_module("tiny.outer").run
        return function(argument), bool(function.stats.cache_misses)

    yield run
    forget()


def test_a_kernel_is_compiled_again_just_when_something_it_imports_changes(run, tmp_path):
    assert [run(), run(), run(0.25), run(0.25), run()] == [(7, True), (7, False), (1.5, True), (1.5, False), (7, False)]
    (tmp_path / "tiny/unrelated.py").write_text("changed = True\n")
    assert run() == (7, False)
    (tmp_path / "tiny/constants.py").write_text("FACTOR = 5\n")
    assert run() == (16, True)


def test_a_copy_in_another_folder_shares_the_compiled_code(run, tmp_path, monkeypatch):
    run()
    shutil.copytree(tmp_path / "tiny", tmp_path / "copy/tiny", copy_function=shutil.copy)
    monkeypatch.syspath_prepend(tmp_path / "copy")
    assert run() == (7, False)
    assert Path(sys.modules["tiny"].__file__).is_relative_to(tmp_path / "copy")


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9], lambda data: data[:900] + data[:899:-1]])
def test_a_damaged_file_is_a_miss_and_is_replaced(run, tmp_path, damage):
    run()
    (file,) = tmp_path.glob("cache/*/*.kernel")
    file.write_bytes(damage(file.read_bytes()))
    assert [run(), run()] == [(7, True), (7, False)]


def test_a_full_disk_costs_only_the_cache(run, tmp_path, monkeypatch, capsys):
    def full(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert run() == (7, True)
    assert "No space left on device" in capsys.readouterr().err
    assert {file.suffix for file in tmp_path.glob("cache/*/*")} <= {".lock"}


def test_processors_and_compilers_have_folders_of_their_own(run, monkeypatch):
    folders = {cache._folders("linux", *cpu).writable for cpu in [("znver4", "+avx512f"), ("znver4", ""), ("k8", "")]}
    assert len(folders) == 3
    run()
    monkeypatch.setattr(numba, "__version__", "0.1")
    assert run() == (7, True)


def test_with_no_writable_home_the_temporary_folder_serves_and_without_that_nothing(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file/home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert cache._folders.__wrapped__("linux", "haswell", "").writable.parent.parent == tmp_path
    monkeypatch.setattr(tempfile, "gettempdir", lambda: os.stat(tmp_path / "absent"))
    assert cache._folders.__wrapped__("linux", "haswell", "").writable is None


def test_a_process_waits_for_the_one_that_is_compiling(run, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_roots", lambda: [tmp_path / "wpmec-gym"])
    run()
    (file,) = tmp_path.glob("wpmec-gym/*/*.kernel")
    finished = file.rename(tmp_path / "finished")
    command = [sys.executable, "-c", "import tiny.outer; print(tiny.outer.run(3))"]
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    with FileLock(file.with_suffix(".lock")):
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
        assert "waiting for another process" in process.stderr.readline()
        time.sleep(0.2)
        finished.rename(file)
    assert process.communicate(timeout=120) == ("7\n", "")


def test_the_lock_is_held_while_compiling(run, tmp_path, monkeypatch):
    def write(file, content):
        with pytest.raises(TimeoutError):
            FileLock(file.with_suffix(".lock")).acquire(timeout=0)
        written.append(file)

    written = []
    monkeypatch.setattr(cache, "_write", write)
    assert (run(), len(written)) == ((7, True), 1)


def test_a_cache_that_cannot_be_written_is_still_read_and_the_rest_goes_to_the_next(run, tmp_path, monkeypatch):
    def touch(path):
        if path.is_relative_to(tmp_path / "cache"):
            raise PermissionError(errno.EROFS, "Read-only file system")
        path.write_text("")

    run()
    monkeypatch.setattr(Path, "touch", touch)
    assert run() == (7, False)
    monkeypatch.setattr(cache, "_roots", lambda: [tmp_path / "cache", tmp_path / "home"])
    assert [run(), run(0.25), run(0.25)] == [(7, False), (1.5, True), (1.5, False)]
    assert [len([*tmp_path.glob(f"{root}/*/*.kernel")]) for root in ("cache", "home")] == [1, 1]


@pytest.mark.skipif(cache._user() != 0 or os.name != "posix", reason="only root can give a folder away")
def test_a_strangers_cache_is_not_loaded(run, tmp_path):
    run()
    os.chown(tmp_path / "cache", 54321, 54321)
    assert run() == (7, True)


def test_without_numbas_private_hooks_kernels_compile_plainly(run, tmp_path):
    gone = "import numba.core.caching as a, numba.core.codegen as b; del a.NullCache, b.JITCodeLibrary"
    loaded = "import numba; numba.njit(lambda: 0)()"  # Numba's own imports of them come first.
    result = python(f"{loaded}; {gone}; import tiny.outer; print(tiny.outer.run(3))", cwd=tmp_path)
    assert (result.stdout, result.stderr) == ("7\n", "")


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="it takes a second core")
def test_a_job_is_compiled_beside_a_kernel_that_is_missing_and_only_then(run, tmp_path):
    (tmp_path / "job.py").write_text("import tiny.outer\ndef build():\n    tiny.outer.run(0.5)\n")
    code = """
import job, tiny.outer, psutil, wpmec_gym.numerics
with wpmec_gym.numerics.compiling_beside(job.build):
    tiny.outer.run(3)
children = psutil.Process().children()
psutil.wait_procs(children, 120)
print(len(children), tiny.outer.run(0.5), sum(tiny.outer.run.stats.cache_hits.values()))
"""
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    assert [python(code, **options).stdout for _ in range(2)] == ["1 2.0 1\n", "0 2.0 2\n"]


def test_disabling_numba_is_named_as_the_cause():
    result = wpmec("solve", REFERENCE / "one_slot.npz", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert result.stderr == "Error: NUMBA_DISABLE_JIT is set, but the fast oracle only runs compiled: unset it\n"
