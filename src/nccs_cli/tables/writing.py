"""Writing a stream of frames as one file."""

from __future__ import annotations

import gzip
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Full, Queue
from typing import IO, Any

import polars as pl
from polars.io.plugins import register_io_source

from nccs_cli.errors import UsageError
from nccs_cli.options import BINARY_FORMATS, OutputFormat, require_choice
from nccs_cli.runtime.files import explained, replacing
from nccs_cli.runtime.paths import local_path
from nccs_cli.tables.packing import zstd
from nccs_cli.tables.values import as_text

_EXTENSIONS: dict[str, OutputFormat] = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".txt": "tsv",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".sdf": "sdf",
    ".sd": "sdf",
    ".smi": "smi",
    ".smiles": "smi",
    ".xlsx": "xlsx",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
}
# Polars keeps some metadata on every row group until the end, so small groups make memory grow.
_CELLS_PER_GROUP = 8_000_000


@dataclass(frozen=True)
class Destination:
    """Where rows go and in what form. With no path, they go to standard output."""

    path: Path | None
    format: OutputFormat

    @classmethod
    def of(cls, name: Path, given: OutputFormat | None, flag: str) -> Destination:
        """`-` is standard output. The format is the given one, or that of the extension."""
        path = None if str(name) == "-" else local_path(name)
        if given is not None:
            require_choice("--output-format", given, OutputFormat)
            return cls(path, given)
        compressed = name.suffix.lower() in (".gz", ".zst")
        extension = (Path(name.stem) if compressed else name).suffix.lower()
        found = _EXTENSIONS.get(extension, None if extension else "csv")
        if found is None or (compressed and found in BINARY_FORMATS):
            raise UsageError(
                f"{flag} {name}: cannot write that kind of file.\n"
                "Use .csv, .tsv, .parquet, .xlsx, .jsonl, .sdf or .smi. "
                "Text may end in .gz or .zst."
            )
        return cls(path, found)

    @property
    def is_text(self) -> bool:
        """Whether this is delimited text, which a spreadsheet may open and run."""
        return self.format in ("csv", "tsv")

    @property
    def draws_molecules(self) -> bool:
        """Whether its frames need the columns of `MOLECULE`."""
        return self.format in ("sdf", "smi")

    def check_room(self, rows: int, columns: int) -> None:
        """Refuse, before any is written, more rows than the format holds."""
        if self.format == "xlsx":
            from nccs_cli.tables.writers.workbook import check_size

            check_size(rows, columns)

    def write(self, frames: Iterable[pl.DataFrame], schema: pl.Schema) -> None:
        """A file appears only once every frame has been written."""
        try:
            self._write(frames, schema)
        except BrokenPipeError:
            # The reader, such as `head`, has all it wants. Keep Python's last flush quiet too.
            if self.path is None:
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def _write(self, frames: Iterable[pl.DataFrame], schema: pl.Schema) -> None:
        with ExitStack() as stack:
            stream: Any
            if self.path is None:
                stack.enter_context(explained(Path("standard output")))
                stream = sys.stdout.buffer
            else:
                stream = stack.enter_context(replacing(self.path))
            may_pack = self.format not in BINARY_FORMATS
            suffix = self.path.suffix.lower() if self.path and may_pack else ""
            if suffix == ".gz":
                stream = stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0))
            elif suffix == ".zst":
                stream = stack.enter_context(zstd.open(stream, "wb"))
            _writer(self.format)(frames, schema, stream)
            if self.path is None:
                stream.flush()


def text_dtype(dtype: pl.DataType) -> pl.DataType:
    """The type that a column takes in a text file, which has no lists, bytes or categories."""
    is_plain = dtype.is_numeric() or dtype in (pl.Boolean, pl.Date, pl.Datetime, pl.Time)
    return dtype if is_plain else pl.String()


def converted(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    """A column with another type. Anything can become text."""
    if column.dtype == dtype:
        return column
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        return as_text(column).alias(column.name)
    return column.cast(dtype)


def _writer(kind: OutputFormat) -> Callable[[Iterable[pl.DataFrame], pl.Schema, IO[bytes]], None]:
    if kind == "xlsx":
        from nccs_cli.tables.writers.workbook import write_workbook

        return write_workbook
    if kind in ("sdf", "smi"):
        from nccs_cli.tables.writers.molecules import write_sdf, write_smiles

        return write_sdf if kind == "sdf" else write_smiles
    if kind in ("csv", "tsv"):
        return partial(_write_text, "\t" if kind == "tsv" else ",")
    return _write_json_lines if kind == "jsonl" else _write_parquet


def _write_json_lines(frames: Iterable[pl.DataFrame], _: pl.Schema, stream: IO[bytes]) -> None:
    def as_json(column: pl.Series) -> pl.Series:
        return column if _fits_json(column.dtype) else as_text(column).alias(column.name)

    for frame in frames:
        stream.write(pl.DataFrame(list(map(as_json, frame))).write_ndjson().encode())


def _fits_json(dtype: Any) -> bool:
    if isinstance(dtype, pl.List | pl.Array):
        return _fits_json(dtype.inner)
    if isinstance(dtype, pl.Struct):
        return all(_fits_json(field.dtype) for field in dtype.fields)
    return bool(dtype == text_dtype(dtype))


def _write_text(
    separator: str, frames: Iterable[pl.DataFrame], schema: pl.Schema, stream: IO[bytes]
) -> None:
    # Python does the writing, since Polars reports a closed pipe as a plain OSError.
    stream.write(schema.to_frame().write_csv(separator=separator).encode())
    for frame in frames:
        stream.write(frame.write_csv(separator=separator, include_header=False).encode())


def _write_parquet(frames: Iterable[pl.DataFrame], schema: pl.Schema, stream: IO[bytes]) -> None:
    """Polars pulls its input, so it gets a helper thread. Errors and signals stay on this one."""
    handover: Queue[pl.DataFrame | None] = Queue(maxsize=1)
    rows_per_group = min(max(_CELLS_PER_GROUP // len(schema), 100), 2**17)

    def offer(piece: pl.DataFrame | None) -> None:
        while not sink.done():
            with suppress(Full):
                handover.put(piece, timeout=0.1)
                return
        sink.result()

    def source(*_pushdowns: object) -> Iterator[pl.DataFrame]:
        while (piece := handover.get()) is not None:
            yield piece

    rows = register_io_source(source, schema=schema)
    with ThreadPoolExecutor(1) as helper:
        sink = helper.submit(rows.sink_parquet, stream, row_group_size=rows_per_group)
        try:
            try:
                for frame in frames:
                    for piece in frame.iter_slices(rows_per_group):
                        offer(piece)
            finally:
                offer(None)
            sink.result()
        except (OSError, pl.exceptions.ComputeError) as error:
            kind = BrokenPipeError if "Broken pipe" in str(error) else OSError
            raise kind(str(error).rpartition("IO error: ")[2]) from None
