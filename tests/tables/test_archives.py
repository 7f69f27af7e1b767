"""Packed files, archives and folders."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from pathlib import Path

import polars as pl
import pytest

import nccs_cli
from nccs_cli import NccsError
from nccs_cli.tables import archives
from nccs_cli.tables.packing import zstd
from tests.support import measured, read

ROWS = measured(30, seed=1).drop("y")
CSV = ROWS.write_csv().encode()


def written(method):
    data = io.BytesIO()
    getattr(ROWS, method)(data)
    return data.getvalue()


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def tarred(members, mode="w:gz"):
    data = io.BytesIO()
    with tarfile.open(fileobj=data, mode=mode) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return data.getvalue()


def with_long_window():
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    return packer.compress(CSV) + packer.flush()


HALVES = {"d/p10.csv": ROWS[9:].write_csv().encode(), "d/p2.csv": ROWS[:9].write_csv().encode()}
PACKED = {
    "level1.csv.bz2": lambda: bz2.compress(CSV, 1),
    "parallel.csv.zst": lambda: b"P*M\x18\4\0\0\0size" + zstd.compress(CSV),
    "long.csv.zst": with_long_window,
    "twice.csv.gz": lambda: gzip.compress(gzip.compress(CSV)),
    "joined.csv.xz": lambda: lzma.compress(CSV[:99]) + lzma.compress(CSV[99:]),
    "t.parquet.gz": lambda: gzip.compress(written("write_parquet")),
    "mac.zip": lambda: zipped({"t.csv": CSV, "__MACOSX/._t.csv": b"\0\5", ".DS_Store": b"\0"}),
    "halves.zip": lambda: zipped(HALVES | {"README.txt": b"Thank you"}),
    "unnamed.zip": lambda: zipped({"../export": CSV}),
    "packed.zip": lambda: zipped({"t.csv.gz": gzip.compress(CSV)}),
    "book.zip": lambda: zipped({"t.xlsx": written("write_excel")}),
    "nested.zip": lambda: zipped({"a.tar.gz": tarred({"b.zip": zipped(HALVES)})}),
    "halves.tgz": lambda: tarred({f"./{name}": data for name, data in HALVES.items()}),
    "plain.tar": lambda: tarred({"t.feather": written("write_ipc")}, "w"),
    "stream.arrow": lambda: written("write_ipc_stream"),
    "t.jsonl.gz": lambda: gzip.compress(written("write_ndjson")),
}


@pytest.mark.parametrize("name", PACKED)
def test_however_it_is_packed_a_table_gives_the_same_result(name, model):
    Path(name).write_bytes(PACKED[name]())
    found, clean = (nccs_cli.select(rows, bundle=model, all_rows=True) for rows in (name, ROWS))
    assert found.rows["id", "p_value"].equals(clean.rows["id", "p_value"])
    assert found.summary["warnings"] == clean.summary["warnings"]
    assert [path.name for path in Path().iterdir()] == [name]


def test_text_streams_out_of_a_zip_archive_and_other_members_have_a_limit(monkeypatch):
    monkeypatch.setattr(archives, "_SMALL", 64)
    monkeypatch.setattr(
        "nccs_cli.tables.sources.Unpacker", lambda *a: archives.Unpacker(*a, room=99)
    )
    Path("text.zip").write_bytes(zipped({"t.csv": CSV}))
    assert read("text.zip", rows=7)[0]["id"].equals(ROWS["id"])
    for data in (zipped({"t.parquet": written("write_parquet")}), tarred({"t.csv": CSV})):
        Path("large").write_bytes(data)
        with pytest.raises(NccsError, match="limit of 2 GB"):
            read("large")


def locked():
    data = bytearray(zipped({"t.csv": CSV}))
    data[data.index(b"PK\1\2") + 8] |= 1
    return data


def too_deep():
    data = CSV
    for name in ("t.csv", *["t.zip"] * 5):
        data = zipped({name: data})
    return data


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: zipped({"t.csv": CSV})[:-30], "cut short"),
        (lambda: tarred({"t.csv": CSV})[:-9], "cut short"),
        (lambda: tarred({"t.csv": CSV}, "w")[:900], "cut short"),
        (lambda: zipped({"paper.pdf": b"%PDF"}), 'no tables, only "paper.pdf"'),
        (lambda: zipped({}), "no tables"),
        (lambda: zipped({"t.csv": b"x" * 2**25}), "a.zip/t.csv, line 1 is longer"),
        (locked, "password"),
        (too_deep, "archives deep"),
    ],
    ids=range(8),
)
def test_an_archive_that_cannot_be_read_gets_the_cause(content, message):
    Path("a.zip").write_bytes(content())
    with pytest.raises(NccsError, match=message):
        read("a.zip")


def test_a_folder_is_read_whole_and_what_is_skipped_is_named(model):
    Path("v").mkdir()
    ROWS[:10].write_csv("v/1.csv")
    ROWS[10:20].write_csv("v/2.cxsmiles", separator="\t")
    Path("v/3.zip").write_bytes(zipped({"3.csv": ROWS[20:].write_csv(), "1.csv": "a copy"}))
    for name in ("4.rdf", "_5.csv", "README.txt", "_SUCCESS"):
        Path("v", name).touch()
    found = nccs_cli.select("v", bundle=model, all_rows=True)
    warned, noted = (" ".join(found.summary[kind]) for kind in ("warnings", "notes"))
    assert found.rows["id"].equals(ROWS["id"])
    assert found.rows["source_file"][-1] == "v/3.zip/3.csv"
    assert all(name in warned for name in ('"v/4.rdf"', '"v/_5.csv"', '"1.csv"'))
    assert ("README" in noted, "README" in warned, "_SUCCESS" in warned) == (True, False, False)


def test_an_archive_is_never_replaced_by_the_output(select):
    Path("a.zip").write_bytes(zipped({"t.csv": CSV}))
    select("a.zip", "-o", "a.zip", "--output-format", "csv").failed(1, "is an input")


def test_folders_in_an_archive_can_be_partitions():
    Path("a.zip").write_bytes(zipped({"set/site=b/0.parquet": written("write_parquet")}))
    assert read("a.zip")[0]["site"].equals(pl.Series("site", ["b"] * 30))
