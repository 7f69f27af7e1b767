import json
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import nccs_cli
from nccs_cli import Bundle, NccsError
from nccs_cli.bundle import archive
from tests.support import measured


def rewritten(model, name, change):
    with zipfile.ZipFile(model.path) as old, zipfile.ZipFile("b.nccs", "w") as new:
        for member in old.namelist():
            data = change(old.read(member)) if member == name else old.read(member)
            if data is not None:
                new.writestr(member, data)
    return "b.nccs"


def test_a_bundle_survives_a_round_trip(model):
    loaded = Bundle.load(model.path)
    assert (loaded.describe(), loaded.pack()) == (model.describe(), model.path.read_bytes())


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("model-1.txt", lambda data: data.replace(b"1", b"2", 9), "model-1.txt does not match"),
        ("calibration.parquet", lambda _: None, "no calibration.parquet"),
        ("manifest.json", lambda data: data.replace(b"[1,inf)", b"[2,inf)"), "does not match"),
        ("manifest.json", lambda _: b"[]", "damaged"),
        ("manifest.json", lambda _: json.dumps({"format_version": 3}).encode(), "Upgrade nccs"),
    ],
)
def test_an_altered_or_newer_bundle_gets_a_clear_error(model, name, change, message):
    with pytest.raises(NccsError, match=message):
        Bundle.load(rewritten(model, name, change))


@given(st.floats(0, 0.999), st.booleans())
def test_damage_anywhere_is_refused_or_harmless(model, share, cut):
    data = bytearray(model.path.read_bytes())
    place = int(share * len(data))
    data[place] ^= 0x5A
    Path("b.nccs").write_bytes(data[:place] if cut else data)
    try:
        is_safe = Bundle.load("b.nccs").pack() == model.path.read_bytes()
    except NccsError as error:
        is_safe = "b.nccs" in str(error)
    assert is_safe


def test_a_bundle_past_the_limit_is_refused_before_it_is_unpacked(model, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_UNPACKED", 1000)
    with pytest.raises(NccsError, match="limit of 2 GB"):
        Bundle.load(model.path)


def test_the_same_rows_and_seed_give_the_same_bytes_on_any_number_of_threads():
    options = {"response": "y", "target": ">=1", "save": False}
    one, many = (nccs_cli.fit(measured(200), threads=n, **options).pack() for n in (1, 5))
    assert one == many != nccs_cli.fit(measured(200), seed=1, **options).pack()
