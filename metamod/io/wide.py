"""Matrices in wide form: one row for each product, and one column for each price."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd

from metamod.core.errors import Fault, InputError
from metamod.core.schemas import Schema, optional
from metamod.io.headers import misspelling_of
from metamod.io.labels import clean_label, read_labels
from metamod.io.raw import RawTable, plain_name, without_unit

# The columns that label a matrix's rows and columns, and the one that has its entries.
_MATRICES = (("product", "price_of", "elasticity"), ("activity", "other", "value"))


@dataclass(frozen=True)
class Wide:
    """`raw` and `schema` describe the matrix as it stands; `labels` name its columns."""

    raw: RawTable
    schema: Schema
    labels: dict[str, str]
    across: str
    entry: str

    def to_long(self, table: pd.DataFrame) -> pd.DataFrame:
        """An empty cell gives no row. Rows keep the number of the line that they came from."""
        entries = table[list(self.labels)].to_numpy()
        row, column = np.nonzero(~np.isnan(entries))
        long = table.drop(columns=list(self.labels)).iloc[row]
        long[self.across] = pd.array(list(self.labels.values()), dtype="str").take(column)
        long[self.entry] = entries[row, column]
        if "mended" in table.attrs:
            long.attrs["mended"] = (self.entry,)
        return long


def as_wide(raw: RawTable, schema: Schema) -> Wide | None:
    """None unless the entries' column is absent and some row labels recur in the header."""
    present = {without_unit(column.name): column for column in raw.columns}
    for down, across, entry in _MATRICES:
        fits = {down, across, entry} <= set(schema.names) and down in present
        if not fits or present.keys() & {across, entry}:
            continue
        if any(misspelling_of(name, [entry]) for name in present):
            continue
        row_labels = list(read_labels(present[down]).categories)
        spelling = {label.casefold(): label for label in row_labels}
        spelling |= {label: label for label in row_labels}
        key = tuple(name for name in schema.key if name != across)
        columns = []
        labels: dict[str, str] = {}
        for column in raw.columns:
            label = clean_label(column.name)
            if label and without_unit(label) not in key:
                label = spelling.get(label) or spelling.get(label.casefold(), label)
                column = dataclasses.replace(column, name=_own_name(label, labels, raw))
                labels[column.name] = label
            columns.append(column)
        if spelling.keys() & set(labels.values()):
            _refuse_long_columns(raw, schema, labels)
            kept = tuple(column for column in schema.columns if column.name in key)
            layout = Schema(schema.name, (*kept, *map(optional, labels)), key)
            return Wide(dataclasses.replace(raw, columns=columns), layout, labels, across, entry)
    return None


def _own_name(label: str, taken: dict[str, str], raw: RawTable) -> str:
    """A plain column name, also for labels that differ only in case or punctuation."""
    if label in taken.values():
        fault = Fault("Appears twice in the header", raw.source, raw.header_row, label, "Keep one.")
        raise InputError(fault)
    name = plain_name(label) or "column"
    return name if name not in taken else f"{name}_{len(taken)}"


def _refuse_long_columns(raw: RawTable, schema: Schema, labels: dict[str, str]) -> None:
    for name in labels.keys() & set(schema.names):
        remedy = f"Remove it, or use the long form: {', '.join(schema.names)}."
        message = "Has no meaning in a matrix"
        raise InputError(Fault(message, raw.source, raw.header_row, name, remedy))
