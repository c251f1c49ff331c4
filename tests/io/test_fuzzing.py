"""Seeded property tests: what is written reads back, and damage gives a message, not a crash."""

import contextlib
import gzip
import random

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from metamod import InputError, load_elasticities, load_models, read_eurostat
from metamod.core import schemas
from metamod.io.formats import table_writer
from metamod.io.labels import clean_label
from metamod.io.tables import read_table
from tests.support.eurostat import BULK, SDMX
from tests.support.files import ACTIVITIES, activities, assert_same


def seeded(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


AWKWARD = "aAé'\"=+-@,;|\t\n .01%$*/#&<_x罕"
labels = st.text(AWKWARD, min_size=1, max_size=8).map(clean_label).filter(bool)
numbers = st.floats(-1e290, 1e290)
rows = st.dictionaries(st.tuples(labels, labels, labels), numbers, min_size=1, max_size=12)


@pytest.mark.parametrize(
    ("name", "count"),
    [("t.csv", 80), ("t.tsv.gz", 30), ("t.parquet", 10), ("t.xlsx", 30), ("t.gdx", 10)],
)
def test_any_table_reads_back_exactly(tmp_path, name, count):
    @seeded(count)
    @given(rows)
    def round_trip(entries):
        table = pd.DataFrame([(*k, v) for k, v in entries.items()], columns=schemas.RISK.names)
        table_writer(tmp_path / name, "risk")(tmp_path / name, table)
        assert_same(read_table(tmp_path / name, schemas.RISK), table)

    round_trip()


@seeded(120)
@given(
    values=st.lists(st.decimals(-(10**7), 10**7, places=3), min_size=1, max_size=4),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'"]),
    delimiter=st.sampled_from(",;"),
)
def test_numbers_in_any_convention_are_read_right_or_called_ambiguous(
    tmp_path, values, marks, delimiter
):
    signs = str.maketrans({".": marks[0], ",": marks[1:]})
    cells = [f"{value.normalize():,f}".translate(signs) for value in values]
    # Between commas, a lone 1.234 is what every program writes for a fraction.
    cells += ["0,5"] if (marks, delimiter) == (",.", ",") else []
    lines = [delimiter.join([str(n), "a", "b", f'"{cell}"']) for n, cell in enumerate(cells)]
    (tmp_path / "t.csv").write_text("\n".join([delimiter.join(schemas.RISK.names), *lines]))
    try:
        read = read_table(tmp_path / "t.csv", schemas.RISK)["value"]
    except InputError as error:
        assert all("ambiguous" in fault.message for fault in error.faults)
    else:
        assert list(read[: len(values)]) == [float(value) for value in values]


def damaged(data, seed):
    draw, data = random.Random(seed), bytearray(data)
    for _ in range(draw.randint(1, 4)):
        at = draw.randrange(len(data) + 1)
        new = draw.choice([draw.randbytes(1), b"", *(bytes([c]) for c in b'",;\t\n\r\\:.-e0 \0')])
        data[at : at + draw.choice([0, 1, 1, 1, 1, 9, 9, 10**6])] = new
    return bytes(data)


def read_models(path):
    return load_models({"activities": path})


WIDE = "unit;product;a;b\nr;a;0,5;-0,1\nr;b;;1,2\n"
SAMPLES = {
    "t.csv": (ACTIVITIES.encode(), read_models, 150),
    "wide.csv": (WIDE.encode(), load_elasticities, 100),
    "utf16.txt": (WIDE.encode("utf-16"), load_elasticities, 40),
    "t.csv.gz": (gzip.compress(ACTIVITIES.encode(), mtime=0), read_models, 30),
    "t.parquet": (None, read_models, 60),
    "t.xlsx": (None, read_models, 60),
    "t.gdx": (None, read_models, 15),
    "bulk.tsv": (BULK.encode(), read_eurostat, 100),
    "sdmx.csv": (SDMX.encode(), read_eurostat, 100),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused_with_a_message(tmp_path, name):
    data, read, count = SAMPLES[name]
    path, refused = tmp_path / name, count
    if data is None:
        table_writer(path, "activities")(path, activities())
        data = path.read_bytes()
    for seed in range(count):
        path.write_bytes(damaged(data, seed))
        with contextlib.suppress(InputError):
            read(path)
            refused -= 1
    assert refused > count / 10
