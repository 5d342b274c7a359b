import os
import subprocess
import sys


def test_loops_compile_where_no_cache_can_be_written(tmp_path):
    # A file where each cache folder should be stops even root from writing there.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "loop.py").write_text(
        "from copulamodels.numerics.compiled import compiled\n"
        "@compiled\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "print(double(21))\n"
    )
    blocked = str(tmp_path / "__pycache__")
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), blocked)
    env["PYTHONPATH"] = os.pathsep.join(sys.path)
    assert subprocess.check_output([sys.executable, tmp_path / "loop.py"], env=env).strip() == b"42"
