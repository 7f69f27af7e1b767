import sys
import threading

import pytest

from nccs_cli import NccsError
from nccs_cli.runtime import libraries


@pytest.mark.parametrize(
    ("platform", "command"), [("darwin", "brew install libomp"), ("linux", "libgomp1")]
)
def test_a_missing_openmp_gets_the_install_command(platform, command, monkeypatch):
    def fail(_name):
        raise OSError("libgomp.so.1: cannot open shared object file")

    monkeypatch.setattr(libraries, "import_module", fail)
    monkeypatch.setattr(libraries, "_THREAD", threading.local())
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(NccsError, match=command):
        libraries.require_lightgbm()


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [
        ("jinja2", ["--report", "r.html"], "report"),
        ("distributed", ["--scheduler", "local"], "cluster"),
    ],
)
def test_a_missing_extra_gets_the_install_command(
    select, candidates, module, options, extra, monkeypatch
):
    monkeypatch.setitem(sys.modules, module, None)
    select("candidates.csv", *options).failed(1, f'pip install "nccs-cli[{extra}]"')
