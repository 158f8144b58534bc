"""The records of the benchmarks, from which the validation page is computed."""

import math
import re

from benchmarks import recording
from benchmarks.__main__ import MEASURES


def test_a_record_reads_back_as_it_was_written(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "RECORDS", tmp_path)
    first = {"fishery": "M varies 25% by year", "fits": 500, "width": 0.12345, "covers": "91.7%"}
    second = {"fishery": "clean, steady F", "fits": 200, "width": math.nan, "covers": "100.0%"}
    recording.write("trial", [first, second])
    table = recording.read("trial")
    assert table.loc["M varies 25% by year"].tolist() == [500, 0.123, 0.917]
    assert math.isnan(table.loc["clean, steady F", "width"])
    assert recording.recorded_machine() == recording.this_machine()


def test_every_measurement_has_a_record_and_a_method():
    records = {path.stem for path in recording.RECORDS.glob("*.md")}
    assert records == {*MEASURES, "reports", "machine"}
    methods = (recording.RECORDS.parent / "README.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\(records/([\w-]+)\.md\)", methods)) == records
