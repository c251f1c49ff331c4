"""GDX files, through the open-source GDX library. No GAMS installation is needed."""

import contextlib
import os
import pickle
import subprocess
import sys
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
_READ_AT_ONCE_BYTES = 5_000_000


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
        remedy = "In metamod's source folder, run: pip install '.[gdx]'"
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
        size = path.stat().st_size
        limits.check_size(source, size, limits.MAX_FILE_BYTES)
        with path.open("rb") as stream:
            if _SIGNATURE not in stream.read(64):
                raise self._damaged("it does not start like one")
        content = self._load(["all"] if size < _READ_AT_ONCE_BYTES else [])
        self.kinds = {name: KINDS[kind] for name, kind in content["symbols"]}
        self._numbers = {name: at for at, (name, _) in enumerate(content["symbols"], 1)}
        self._labels = pd.array([_text(label) for label in content["labels"]], dtype="str")
        self._data = content["data"]

    def find(self, name: str) -> str | None:
        return next((own for own in self.kinds if own.casefold() == name.casefold()), None)

    def _load(self, wanted: list[str]) -> dict[str, Any]:
        _library()
        script = Path(__file__).with_name("gdx_process.py")
        # Without -P, the script's neighbours would hide modules of the standard library.
        command = [sys.executable, "-P", str(script), str(self.path.absolute()), *wanted]
        paths = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        ended = subprocess.run(command, capture_output=True, env=os.environ | paths, check=False)
        if ended.returncode:
            said = ended.stderr.decode(errors="replace").strip().splitlines()
            raise self._damaged(said[-1] if said and ended.returncode == 1 else "it is damaged")
        return pickle.loads(ended.stdout)

    def _damaged(self, why: str) -> InputError:
        return refuse(self.source, f"cannot be read as a GDX file ({why})", "Export it again.")

    def read(self, wanted: str) -> Symbol:
        """EPS is 0, NA is NaN, and UNDF and acronyms are the NaN that `is_undf` recognises."""
        name = self.find(wanted)
        if name is None:
            raise refuse(self.source, f"has no symbol '{wanted}'", did_you_mean(wanted, self.kinds))
        number = self._numbers[name]
        if number not in self._data:
            self._data |= self._load([str(number)])["data"]
        data = self._data[number]
        domains = tuple(map(_text, data["domains"]))
        keys = np.array(data["keys"], int).reshape(data["count"], len(domains))
        if ((keys < 1) | (keys > len(self._labels))).any():
            raise self._damaged(f"symbol '{name}' has unknown labels")
        if data["texts"] is None:
            values = _from_special(_library(), np.array(data["values"]).reshape(-1, data["width"]))
        else:
            values = np.array([_text(text) for text in data["texts"]], dtype=object)[:, None]
        labels = tuple(self._labels.take(column - 1) for column in keys.T)
        return Symbol(name, self.kinds[name], domains, labels, values)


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
