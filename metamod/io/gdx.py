"""GDX files, through the open-source GDX library. No GAMS installation is needed."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metamod.core.errors import Fault, InputError, did_you_mean
from metamod.io import limits
from metamod.io.raw import refuse

KINDS = ("set", "parameter", "variable", "equation", "alias")
FIELDS = ("level", "marginal", "lower", "upper", "scale")
MAX_DIMENSIONS = 20

# NA is the ordinary NaN. UNDF is a NaN with a mark in its payload, which copying preserves.
_UNDF_BITS = np.uint64(0x7FF8_0000_0000_0DF0)
UNDF = float(_UNDF_BITS.view(np.float64))
_SIGNATURE = b"{\x07GAMSGDX"


def is_undf(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.float64).view(np.uint64) == _UNDF_BITS


@dataclass(frozen=True)
class Symbol:
    """`keys` has the labels of each dimension. A set's `values` are its element texts."""

    name: str
    kind: str
    domains: tuple[str, ...]
    keys: tuple[Any, ...]
    values: np.ndarray
    text: str = ""


def _library() -> Any:
    try:
        import gams_gdxgmd  # noqa: F401
        from gams.core import gdx
    except ImportError:
        remedy = "Install it with: pip install 'agri-metamod[gdx]'"
        raise InputError(Fault("GDX files need the extra 'gdx'", remedy=remedy)) from None
    return gdx


@contextlib.contextmanager
def _handle() -> Iterator[tuple[Any, Any]]:
    gdx = _library()
    import gams_gdxgmd

    handle = gdx.new_gdxHandle_tp()
    done, message = gdx.gdxCreateD(handle, gams_gdxgmd.directory, gdx.GMS_SSSIZE)
    if not done:
        raise InputError(f"The GDX library does not load: {message}")
    try:
        yield gdx, handle
    finally:
        gdx.gdxClose(handle)
        gdx.gdxFree(handle)


def _text(text: str) -> str:
    """GAMS on Windows writes labels in the local code page, not in UTF-8."""
    data = text.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


class GdxFile:
    """The symbols of one file. Names are not case-sensitive, as in GAMS."""

    def __init__(self, path: Path, source: str) -> None:
        self.path, self.source = path, source
        limits.check_size(source, path.stat().st_size, limits.MAX_FILE_BYTES)
        with self._open() as (gdx, handle):
            _, symbols, labels = gdx.gdxSystemInfo(handle)
            found = [gdx.gdxSymbolInfo(handle, at) for at in range(1, symbols + 1)]
            names = [_text(gdx.gdxUMUelGet(handle, at)[1]) for at in range(1, labels + 1)]
        self.kinds = {name: KINDS[kind] for _, name, _, kind in found}
        self._labels = pd.array(names, dtype="str")

    def find(self, name: str) -> str | None:
        return next((own for own in self.kinds if own.casefold() == name.casefold()), None)

    @contextlib.contextmanager
    def _open(self) -> Iterator[tuple[Any, Any]]:
        with self.path.open("rb") as stream:
            if _SIGNATURE not in stream.read(64):
                raise self._damaged("it does not start like one")
        with _handle() as (gdx, handle):
            done, error = gdx.gdxOpenRead(handle, os.fspath(self.path))
            if not done:
                raise self._damaged(gdx.gdxErrorStr(handle, error)[1])
            yield gdx, handle

    def _damaged(self, why: str) -> InputError:
        return refuse(self.source, f"cannot be read as a GDX file ({why})", "Export it again.")

    def read(self, wanted: str) -> Symbol:
        """EPS is 0, NA is NaN, and UNDF and acronyms are the NaN that `is_undf` recognises."""
        name = self.find(wanted)
        if name is None:
            raise refuse(self.source, f"has no symbol '{wanted}'", did_you_mean(wanted, self.kinds))
        kind = self.kinds[name]
        width = len(FIELDS) if kind in ("variable", "equation") else 1
        with self._open() as (gdx, handle):
            number = gdx.gdxFindSymbol(handle, name)[1]
            text = _text(gdx.gdxSymbolInfoX(handle, number)[3])
            domains = tuple(gdx.gdxSymbolGetDomainX(handle, number)[1])
            _, count = gdx.gdxDataReadRawStart(handle, number)
            limits.check_size(self.source, count * (len(domains) + 1), limits.MAX_CELLS, "cells")
            keys = np.zeros((max(count, 0), len(domains)), np.int32)
            values = np.zeros((len(keys), width))
            for at in range(count):
                done, key, value, _ = gdx.gdxDataReadRaw(handle)
                if not done:
                    raise self._damaged(f"symbol '{name}' is cut off")
                keys[at], values[at] = key[: len(domains)], value[:width]
            gdx.gdxDataReadDone(handle)
            if kind in ("set", "alias"):
                texts = [
                    gdx.gdxGetElemText(handle, int(at))[1] if at else "" for at in values[:, 0]
                ]
                values = np.array([_text(text) for text in texts], dtype=object)[:, None]
            else:
                values = _from_special(gdx, values)
        if ((keys < 1) | (keys > len(self._labels))).any():
            raise self._damaged(f"symbol '{name}' has unknown labels")
        labels = tuple(self._labels.take(column - 1) for column in keys.T)
        return Symbol(name, kind, domains, labels, values, text)


def _from_special(gdx: Any, stored: np.ndarray) -> np.ndarray:
    values = np.where(stored >= gdx.GMS_SV_UNDEF, UNDF, stored)
    values[stored == gdx.GMS_SV_NA] = np.nan
    values[stored == gdx.GMS_SV_PINF] = np.inf
    values[stored == gdx.GMS_SV_MINF] = -np.inf
    values[stored == gdx.GMS_SV_EPS] = 0.0
    return values


def _to_special(gdx: Any, values: np.ndarray, name: str) -> np.ndarray:
    if (np.isfinite(values) & (values >= gdx.GMS_SV_UNDEF)).any():
        raise refuse(name, "has numbers of 1e300 or more, which GDX cannot hold", "Write CSV.")
    cases = (is_undf(values), np.isnan(values), values == np.inf, values == -np.inf, values == 0)
    codes = (gdx.GMS_SV_UNDEF, gdx.GMS_SV_NA, gdx.GMS_SV_PINF, gdx.GMS_SV_MINF, gdx.GMS_SV_EPS)
    return np.select(cases, codes, values)


def write_symbols(path: Path, symbols: Sequence[Symbol]) -> None:
    """Write sets and parameters whose names and labels GAMS accepts."""
    columns = [pd.Series(keys, dtype="str") for symbol in symbols for keys in symbol.keys]
    labels = pd.Index(pd.concat(columns).unique() if columns else [], dtype="str")
    with _handle() as (gdx, handle):

        def must(done: int) -> None:
            if not done:
                raise OSError(gdx.gdxErrorStr(handle, gdx.gdxGetLastError(handle))[1])

        must(gdx.gdxOpenWrite(handle, os.fspath(path), "metamod")[0])
        must(gdx.gdxUELRegisterRawStart(handle))
        for label in labels:
            must(gdx.gdxUELRegisterRaw(handle, label))
        must(gdx.gdxUELRegisterDone(handle))
        key, value = gdx.intArray(MAX_DIMENSIONS), gdx.doubleArray(len(FIELDS))
        for number, symbol in enumerate(symbols, 1):
            kind, size = KINDS.index(symbol.kind), len(symbol.domains)
            must(gdx.gdxDataWriteRawStart(handle, symbol.name, symbol.text, size, kind, 0))
            if symbol.kind == "set":
                texts = symbol.values[:, 0]
                stored = np.array([gdx.gdxAddSetText(handle, t)[1] if t else 0 for t in texts])
            else:
                stored = _to_special(gdx, symbol.values[:, 0], symbol.name)
            codes = np.array([labels.get_indexer(keys) + 1 for keys in symbol.keys], dtype=int)
            codes = codes.reshape(size, len(stored))
            for at in np.lexsort(codes[::-1]) if size else range(len(stored)):
                for dimension, code in enumerate(codes[:, at].tolist()):
                    key[dimension] = code
                value[0] = float(stored[at])
                must(gdx.gdxDataWriteRaw(handle, key, value))
            must(gdx.gdxDataWriteDone(handle))
            if size:
                must(gdx.gdxSymbolSetDomainX(handle, number, list(symbol.domains)))
        must(not gdx.gdxClose(handle))
