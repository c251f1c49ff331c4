"""Small input files, and ways to look at what the readers say about them."""

import pandas as pd
import pytest

from metamod import InputError

ACTIVITIES = """\
unit,activity,level,yield,price,cost
01,wheat,1250.5,7.25,180,640
01,blé dur,30,4.125,250.75,1200.25
NA,wheat,12000,6.5,175,600
"""


def activities():
    """What ACTIVITIES means."""
    return pd.DataFrame(
        {
            "unit": ["01", "01", "NA"],
            "activity": ["wheat", "blé dur", "wheat"],
            "level": [1250.5, 30, 12000],
            "yield": [7.25, 4.125, 6.5],
            "price": [180, 250.75, 175],
            "cost": [640, 1200.25, 600],
        }
    )


def save(folder, files):
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def faults_of(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return caught.value.faults


def places(faults):
    return {(fault.source, fault.row, fault.column) for fault in faults}


def assert_same(found, expected):
    """Exactly equal, whatever the order of rows and columns."""
    assert set(found.columns) == set(expected.columns)
    labels = [name for name in expected if expected[name].dtype == "str"]
    found, expected = (
        table[list(expected)].sort_values(labels).reset_index(drop=True)
        for table in (found, expected)
    )
    pd.testing.assert_frame_equal(found, expected, check_exact=True, check_dtype=False)
