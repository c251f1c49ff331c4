"""GAMS restricts labels and ignores their case. Those that it would spoil get stand-ins."""

import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd

from metamod.io.gdx import Symbol

ORIGINALS = "metamod_labels"
MAX_LABEL_BYTES = 63
_PART = 240
_UNSAFE_IN_GDX = re.compile(r"""".*'|'.*"|[\x00-\x1f\x7f]|\s$""", re.DOTALL)
# In a .gms file the compiler would replace %name%.
_UNSAFE_IN_SOURCE = re.compile(rf"{_UNSAFE_IN_GDX.pattern}|%|^$", re.DOTALL)


def identifier(name: str) -> str:
    text = re.sub(r"[^A-Za-z0-9_]", "_", name)
    return (text if text[:1].isalpha() else f"x_{text}")[:MAX_LABEL_BYTES]


def stand_ins(labels: Iterable[str], *, in_source: bool = False) -> dict[str, str]:
    """New names for the labels that are too long, have barred signs, or differ only in case."""
    unsafe = _UNSAFE_IN_SOURCE if in_source else _UNSAFE_IN_GDX
    taken, unfit = set(), []
    for label in dict.fromkeys(labels):
        if len(label.encode()) > MAX_LABEL_BYTES or unsafe.search(label) or label.lower() in taken:
            unfit.append(label)
        else:
            taken.add(label.lower())
    renamed, number = {}, 0
    for label in unfit:
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", label)[:40].strip("_") or "label"
        while (name := f"{stem}_{(number := number + 1)}").lower() in taken:
            continue
        renamed[label] = name
    return renamed


def originals_symbol(renamed: dict[str, str]) -> Symbol:
    """The set whose element texts spell each stand-in's original, percent-encoded, in parts."""
    rows = []
    for label, name in renamed.items():
        text = quote(label, safe="")
        for part, start in enumerate(range(0, len(text), _PART), 1):
            rows.append((name, str(part), text[start : start + _PART]))
    names, parts, texts = zip(*rows, strict=True)
    values = np.array(texts, dtype=object)[:, None]
    about = "labels that GAMS cannot hold as they are"
    return Symbol(ORIGINALS, "set", ("label", "part"), (list(names), list(parts)), values, about)


def originals(symbol: Symbol) -> dict[str, str]:
    if symbol.kind != "set" or len(symbol.keys) != 2:
        return {}
    part = pd.to_numeric(pd.Series(symbol.keys[1]), errors="coerce")
    parts = pd.DataFrame({"name": symbol.keys[0], "part": part, "text": symbol.values[:, 0]})
    joined = parts.sort_values("part").groupby("name")["text"].agg("".join)
    return {str(name): unquote(text) for name, text in joined.items()}
