"""The cache of compiled code is kept under the hash of the source, and survives damage."""

import importlib.util
import sys

import pytest

from ato_gym._kernels import cache


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_emptied_file_or_one_of_other_code_counts_as_absent(pattern, tmp_path, monkeypatch, caplog):
    path = tmp_path / "doubling.py"
    path.write_text("from ato_gym._kernels.compiler import kernel\n@kernel\ndef double(x):\n    return 2 * x\n")

    def hits():
        spec = importlib.util.spec_from_file_location("doubling", path)
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.double(3) == 6
        return len(module.double.stats.cache_hits)

    cache._say_why_it_waits.cache_clear()
    assert (hits(), hits()) == (0, 1)
    assert caplog.text.count("compiling") == 1
    for file in tmp_path.rglob(pattern):
        file.write_bytes(b"")
    assert (hits(), hits()) == (0, 1)
    monkeypatch.setattr("ato_gym._kernels.cache.code_version", lambda module: "other code")
    assert (hits(), hits()) == (0, 1)
