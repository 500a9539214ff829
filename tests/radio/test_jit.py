import os
import subprocess
import sys
from pathlib import Path

import pytest

import cbf_env
from helpers import make

SCRIPT = """
import sys
if "full" in sys.argv:
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
if "changed" in sys.argv:  # numba without the private names that we use
    import numba.core.compiler, numba.core.cpu
    del numba.core.compiler.CompileResult._rebuild, numba.core.cpu.CPUTargetOptions.__base__._nrt
    del numba.core.codegen.JITCodeLibrary
from cbf_env.radio.jit import helper, large_kernel
@helper
def times(x, y):
    return x * y
@large_kernel
def double(x):
    return times(2, x)
print(double(21))
"""


@pytest.fixture
def compiles(tmp_path):
    """Runs a kernel in a new process, and tells whether it had to be compiled."""

    def run(*words, **variables):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | variables
        command = [sys.executable, "-B", "-c", SCRIPT, *words]
        done = subprocess.run(command, capture_output=True, text=True, env=variables)
        assert done.stdout == "42\n", done.stderr
        return "compiling" in done.stderr

    return run


def test_a_damaged_cache_is_mended_and_processor_types_do_not_share_one(compiles, tmp_path):
    assert [compiles(), compiles()] == [True, False]
    (file,) = tmp_path.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert [compiles(), compiles(NUMBA_CPU_NAME="generic"), compiles()] == [True, True, False]


@pytest.mark.skipif(sys.platform == "win32", reason="a limit on file size stands in for a quota")
def test_a_full_or_unusable_folder_only_costs_time(compiles, tmp_path):
    assert compiles("full")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == []
    (tmp_path / "file").touch()
    assert compiles(NUMBA_CACHE_DIR=str(tmp_path / "file"))


def test_a_numba_without_its_private_names_only_costs_time(compiles):
    assert [compiles("changed"), compiles("changed")] == [True, True]


def test_nothing_is_written_into_the_package():
    make().reset(seed=0)
    assert list(Path(cbf_env.__file__).parent.rglob("*.nb[ic]")) == []
