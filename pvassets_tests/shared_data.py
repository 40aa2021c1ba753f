"""The public measurements that live beside the checkout, and those that ship with pvanalytics."""

import importlib.util
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared(relative):
    if not SHARED_DATA.is_dir():
        pytest.skip("the real files in ../shared/data are absent")
    return SHARED_DATA / relative


def system_50():
    package = Path(importlib.util.find_spec("pvanalytics").origin).parent
    return package / "data" / "system_50_ac_power_2_full_DST.parquet"
