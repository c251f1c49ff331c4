"""Reads a GDX file in a process of its own, because a damaged file can crash the GDX library.

Run as a script, with the file and the numbers of the wanted symbols (or `all`). It prints a
pickle, and imports nothing of metamod or NumPy, so that it starts at once.
"""

import contextlib
import pickle
import sys
from array import array
from pathlib import Path
from typing import Any

_WIDTHS = (1, 1, 5, 5, 1)
_SET_TYPES = (0, 4)


def _limit_resources(megabytes: int) -> None:
    """A damaged file can also make the library loop or allocate without end."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (5 + 10 * megabytes,) * 2)
        resource.setrlimit(resource.RLIMIT_DATA, ((1000 + 200 * megabytes) << 20,) * 2)


def _symbol(gdx: Any, handle: Any, number: int) -> dict[str, Any]:
    _, _, size, kind = gdx.gdxSymbolInfo(handle, number)
    keys, values, width = array("i"), array("d"), _WIDTHS[kind]
    started, count = gdx.gdxDataReadRawStart(handle, number)
    for _ in range(count):
        done, key, value, _ = gdx.gdxDataReadRaw(handle)
        if not done or len(key) != size:
            sys.exit("a symbol is cut off")
        keys.extend(key)
        values.extend(value[:width])
    gdx.gdxDataReadDone(handle)
    domains = gdx.gdxSymbolGetDomainX(handle, number)[1]
    if not started or count < 0 or len(domains) != size:
        sys.exit("a symbol is damaged")
    texts = None
    if kind in _SET_TYPES:
        texts = [gdx.gdxGetElemText(handle, int(at))[1] if at else "" for at in values]
    return {
        "domains": domains,
        "count": count,
        "width": width,
        "keys": keys,
        "values": values,
        "texts": texts,
    }


def main(path: str, *wanted: str) -> None:
    import gams_gdxgmd
    from gams.core import gdx

    handle = gdx.new_gdxHandle_tp()
    done, message = gdx.gdxCreateD(handle, gams_gdxgmd.directory, gdx.GMS_SSSIZE)
    if not done:
        sys.exit(message)
    _limit_resources(Path(path).stat().st_size // 1_000_000 + 1)
    done, error = gdx.gdxOpenRead(handle, path)
    if not done:
        sys.exit(gdx.gdxErrorStr(handle, error)[1])
    _, symbols, labels = gdx.gdxSystemInfo(handle)
    every = range(1, symbols + 1)
    found = [gdx.gdxSymbolInfo(handle, number) for number in every]
    if any(not name.isascii() or kind not in range(len(_WIDTHS)) for _, name, _, kind in found):
        sys.exit("its list of symbols is damaged")
    content = {
        "symbols": [(name, kind) for _, name, _, kind in found],
        "labels": [gdx.gdxUMUelGet(handle, number)[1] for number in range(1, labels + 1)],
        "data": {
            n: _symbol(gdx, handle, n) for n in (every if wanted == ("all",) else map(int, wanted))
        },
    }
    pickle.dump(content, sys.stdout.buffer)


if __name__ == "__main__":
    main(*sys.argv[1:])
