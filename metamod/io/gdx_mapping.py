"""A TOML file that says where in the user's own GDX symbols each of our columns is."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metamod.core.errors import Fault, Faults, InputError, did_you_mean
from metamod.core.schemas import Schema
from metamod.io.gdx import GdxFile
from metamod.io.gdx_tables import from_records, read_symbol
from metamod.io.raw import RawTable, plain_name, refuse
from metamod.io.toml import read_toml

ROWS = "rows"
# Elsewhere a symbol without a record is 0, as it is in GAMS.
_UNKNOWN_WITHOUT_RECORD = (
    "price",
    "sd",
    "shadow_price",
    "prior_curvature",
    "reference_level",
    "entry_margin",
)
_FIELDS = {"l": 0, "m": 1, "lo": 2, "up": 3}
_REFERENCE = re.compile(r"\s*(\w+)(?:\.(\w+))?\s*\((.*)\)\s*")
_ARGUMENT = re.compile(r"""\s*('[^']*'|"[^"]*"|\w+)\s*(?:,|$)""")


class GdxMapping:
    """`tables` has, for each table, a reference such as `data(unit, 'PRIC')` for each column."""

    def __init__(self, path: Path, source: str) -> None:
        self.source = source
        entries = read_toml(path, source)
        name = entries.pop("gdx", None)
        if not isinstance(name, str) or not (path.parent / name).is_file():
            remedy = (
                'Start a mapping with gdx = "data.gdx", relative to itself. A study is a folder.'
            )
            raise refuse(source, "names no GDX file that exists", remedy)
        self.file = GdxFile(path.parent / name, Path(name).name)
        self.tables: dict[str, Mapping[str, Any]] = {}
        for name, entry in entries.items():
            if not isinstance(entry, dict):
                raise refuse(source, f"has the unknown key '{name}'", "Put it under a [table].")
            if entry and all(isinstance(part, dict) for part in entry.values()):
                self.tables |= {f"{name}.{inner}": part for inner, part in entry.items()}
            else:
                self.tables[name] = entry

    def read(self, name: str, schema: Schema) -> RawTable:
        source = f"{self.source}, table '{name}'"
        faults, parts, constants = Faults(), {}, {}
        for key, entry in self.tables[name].items():
            column = plain_name(key)
            if isinstance(entry, str) and (reference := _REFERENCE.fullmatch(entry)):
                with faults.collect():
                    parts[column] = self._records(column, reference, schema, source)
            else:
                constants[column] = entry
        faults.raise_any()
        table = _rows(parts, source)
        gaps: dict[str, np.ndarray] = {}
        for column, part in parts.items():
            if column == ROWS or column not in part:
                continue
            on = [name for name in part if name != column]
            if unknown := [name for name in on if name not in table]:
                message = f"Uses '{unknown[0]}', which the table's rows do not have"
                remedy = did_you_mean(unknown[0], table.columns)
                raise InputError(Fault(message, source, column=column, remedy=remedy))
            if column not in table:
                marked = part.assign(_found=True)
                table = table.merge(marked, "left", on) if on else table.merge(marked, "cross")
                gap = table.pop("_found").isna().to_numpy()
                gaps |= {} if column in _UNKNOWN_WITHOUT_RECORD else {column: gap}
        for column, value in constants.items():
            table[column] = [value] * len(table)
        return from_records(table, schema, source, gaps)

    def _records(
        self, column: str, reference: re.Match[str], schema: Schema, source: str
    ) -> pd.DataFrame:
        def fault(message: str, remedy: str) -> InputError:
            return InputError(Fault(f"{reference[0]}: {message}", source, None, column, remedy))

        symbol = read_symbol(self.file, reference[1])
        arguments = _ARGUMENT.findall(reference[3])
        if len(arguments) != len(symbol.domains) or _ARGUMENT.sub("", reference[3]).strip():
            remedy = "Give a column's name or a quoted label for each."
            raise fault(f"the symbol has the dimensions ({', '.join(symbol.domains)})", remedy)
        field = _FIELDS.get((reference[2] or "l").lower(), -1)
        if not 0 <= field < symbol.values.shape[1]:
            raise fault("it has no such field", "Variables and equations have .l, .m, .lo and .up.")
        records: dict[str, Any] = {}
        chosen = np.ones(len(symbol.values), bool)
        for argument, keys in zip(arguments, symbol.keys, strict=True):
            name = plain_name(argument)
            if argument[0] in "'\"":
                matches = np.asarray(pd.Series(keys).str.lower() == argument[1:-1].lower())
                if not matches.any():
                    raise fault(f"no record has {argument}", did_you_mean(argument[1:-1], keys))
                chosen &= matches
            elif name in records:
                chosen &= np.asarray(records[name] == keys)
            elif name in schema.names or schema.open_ended:
                records[name] = keys
            else:
                raise fault(f"'{argument}' is not a column", did_you_mean(name, schema.names))
        if column != ROWS and column not in records:
            is_set = symbol.kind in ("set", "alias")
            records[column] = np.ones(len(chosen)) if is_set else symbol.values[:, field]
        return pd.DataFrame(records, index=range(len(chosen)))[chosen]


def _rows(parts: Mapping[str, pd.DataFrame], source: str) -> pd.DataFrame:
    """The records of the symbols that have the most dimensions, as far as `rows` has them."""
    if not parts:
        remedy = 'Write for example level = "x.l(unit, activity)".'
        raise refuse(source, "refers to no symbol", remedy)
    keys = {name: part.drop(columns=name, errors="ignore") for name, part in parts.items()}
    widest = set(max(keys.values(), key=lambda part: len(part.columns)).columns)
    if ROWS in keys and set(keys[ROWS].columns) == widest:
        return keys[ROWS].reset_index(drop=True)
    table = pd.concat([part for part in keys.values() if set(part.columns) == widest])
    table = table.drop_duplicates().reset_index(drop=True)
    if ROWS not in keys:
        return table
    if not len(keys[ROWS].columns) or not set(keys[ROWS].columns) <= widest:
        remedy = f"Use some of: {', '.join(sorted(widest))}."
        raise refuse(source, f"has '{ROWS}' with dimensions that no column has", remedy)
    return table.merge(keys[ROWS])
