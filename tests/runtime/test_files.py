import os

import pytest

from nccs_cli.runtime.files import Scratch


def test_ctrl_c_while_scratch_space_is_being_removed_leaves_nothing(tmp_path, monkeypatch):
    def interrupt(*_arguments, **_options):
        monkeypatch.setattr(os, "unlink", unlink)
        raise KeyboardInterrupt

    scratch, unlink = Scratch(tmp_path), os.unlink
    scratch.new_path().touch()
    monkeypatch.setattr(os, "unlink", interrupt)
    with pytest.raises(KeyboardInterrupt):
        scratch.close()
    assert list(tmp_path.iterdir()) == []
