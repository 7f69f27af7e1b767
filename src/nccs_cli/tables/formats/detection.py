"""Telling a file's format from its content, or where that leaves a doubt, from its name."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages
from nccs_cli.tables.folders import PARQUET_NAME
from nccs_cli.tables.formats import signatures
from nccs_cli.tables.formats.columnar import ColumnarTable, open_arrow_stream
from nccs_cli.tables.formats.delimited import DelimitedTable
from nccs_cli.tables.packing import File
from nccs_cli.tables.table import Table
from nccs_cli.tables.text.decoding import TextFile


def open_table(
    file: File,
    partition: Mapping[str, str | None],
    options: Reading,
    expected: Collection[str],
    messages: Messages,
) -> Table:
    text = TextFile(file, options.encoding, messages)
    if text.start.startswith(signatures.ARROW_FILE):
        return ColumnarTable.open(file, "Arrow", partition)
    if text.start.startswith(signatures.ARROW_STREAM):
        return open_arrow_stream(file)
    if text.start.startswith(signatures.PARQUET) or PARQUET_NAME.search(file.name):
        return ColumnarTable.open(file, "Parquet", partition)
    if text.start.startswith(signatures.WORKBOOK):
        from nccs_cli.tables.formats.workbook import open_workbook

        return open_workbook(file.name, file.path, options, expected, messages)
    return _open_text(text, options, expected)


def _open_text(text: TextFile, options: Reading, expected: Collection[str]) -> Table:
    from nccs_cli.tables.formats.json_lines import JsonLinesTable, is_json
    from nccs_cli.tables.formats.sdf import SdfTable, is_sdf
    from nccs_cli.tables.formats.smiles import SmilesTable

    if is_sdf(text):
        return SdfTable.open(text)
    if is_json(text):
        return JsonLinesTable.open(text)
    is_told = options.separator is not None or options.no_header
    smiles = None if is_told else SmilesTable.open(text, expected)
    return smiles or DelimitedTable.open(text, options, expected)
