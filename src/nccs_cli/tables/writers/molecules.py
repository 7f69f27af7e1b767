"""Rows as SD records or SMILES lines. The frames have the columns of `MOLECULE`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import IO

import polars as pl

from nccs_cli.runtime.libraries import require_extra
from nccs_cli.tables.table import MOLBLOCK, MOLECULE, NAME, SMILES
from nccs_cli.tables.values import as_text

_ROWS_PER_WRITE = 1024
_LONGEST_SMILES = 10_000


def write_smiles(frames: Iterable[pl.DataFrame], _schema: pl.Schema, stream: IO[bytes]) -> None:
    """A molecule, a tab and its name. There is no header, as most programs expect."""
    for frame in frames:
        lines = _one_line(frame[SMILES]).fill_null("") + "\t" + _names(frame) + "\n"
        stream.write("".join(lines).encode())


def write_sdf(frames: Iterable[pl.DataFrame], schema: pl.Schema, stream: IO[bytes]) -> None:
    """Every column is a property. A molecule that came as a molblock is written as it came."""
    require_extra("chem")
    fields = [name for name in schema if name not in MOLECULE]
    headers = [">  <" + re.sub(r"[\r\n]+", " ", name) + ">\n" for name in fields]
    for frame in (piece for whole in frames for piece in whole.iter_slices(_ROWS_PER_WRITE)):
        values = zip(*(_values(frame.get_column(name)) for name in fields), strict=True)
        molecules = zip(frame[MOLBLOCK], frame[SMILES], _unlike_the_end(_names(frame)), strict=True)
        for (molblock, smiles, name), row in zip(molecules, values, strict=True):
            title, _, rest = (molblock or _drawn(smiles)).partition("\n")
            items = "".join(f"{h}{v}\n\n" for h, v in zip(headers, row, strict=True) if v)
            stream.write(f"{title if title.strip() else name}\n{rest}{items}$$$$\n".encode())


def _names(frame: pl.DataFrame) -> pl.Series:
    row = "row " + frame["source_row"].cast(pl.String)
    if "source_file" in frame:
        row = frame["source_file"] + " " + row
    return _one_line(frame[NAME].alias("cell").replace("", None).fill_null(row))


def _one_line(cells: pl.Series) -> pl.Series:
    return as_text(cells).str.replace_all(r"[\t\r\n]+", " ")


def _values(column: pl.Series) -> pl.Series:
    """Text that cannot end its field early, or start another."""
    text = as_text(column).str.replace_all(r"\s*[\r\n]\s*", "\n")
    return _unlike_the_end(text.str.replace_all(r"(?m)^(>[^<\n]*<)", " $1"))


def _unlike_the_end(text: pl.Series) -> pl.Series:
    return text.str.replace_all(r"(?m)^(\$\$\$\$|M +END)", "'$1")


def _drawn(smiles: str | None) -> str:
    """A molblock with a 2D layout and no title. It has no atoms if the SMILES is bad."""
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs(), suppress(ValueError, RuntimeError):
        if (
            smiles
            and len(smiles) <= _LONGEST_SMILES
            and (found := Chem.MolFromSmiles(smiles.strip()))
        ):
            found.SetProp("_Name", "")
            return str(Chem.MolToMolBlock(found))
    return str(Chem.MolToMolBlock(Chem.Mol()))
