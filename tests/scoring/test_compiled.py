import importlib.util
import sys

import numpy as np
import pytest
from numba.core import config

SOURCE = """
from nccs_cli.scoring.compiled import compiled

@compiled
def add(values):
    values[0] += 1234.5
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the loop as a new process would, and say whether its code came from the cache."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "loop.py").write_text(SOURCE)

    def was_cached():
        spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "loop", module)
        spec.loader.exec_module(module)
        module.add(values := np.zeros(1))
        assert values[0] == 1234.5
        return bool(module.add.stats.cache_hits)

    return was_cached


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "overwritten": lambda data: b"cnumpy\nnothing\n.",
    "one constant changed": lambda data: data.replace(np.float64(1234.5).tobytes(), bytes(8)),
}


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [("nbi", name) for name in list(DAMAGE)[:3]] + [("nbc", name) for name in DAMAGE],
)
def test_a_damaged_cache_is_rebuilt(run, tmp_path, suffix, damage):
    assert (run(), run()) == (False, True)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert (run(), run()) == (False, True)


def test_a_cache_that_cannot_be_mended_is_done_without(run, tmp_path):
    run()
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert (run(), run()) == (False, False)


def test_a_change_to_a_file_beside_the_loop_outdates_its_code(run, tmp_path):
    run()
    (tmp_path / "intrinsics.py").write_text("WIDTH = 128")
    assert (run(), run()) == (False, True)
