"""TOML files, in any encoding that tables may have."""

import tomllib
from pathlib import Path
from typing import Any

from metamod.io.encoding import read_utf8
from metamod.io.raw import refuse


def read_toml(path: Path, source: str | None = None) -> dict[str, Any]:
    source = source or path.name
    if not path.is_file():
        raise refuse(str(path), "is not a file that exists", "Check the path.")
    try:
        return tomllib.loads(read_utf8(path, source)[0].decode())
    except (ValueError, RecursionError) as error:
        remedy = "Text needs straight quotes, and each key may be given once."
        raise refuse(source, f"is not valid TOML: {error}", remedy) from None
