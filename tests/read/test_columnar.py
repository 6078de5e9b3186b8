"""Parquet, Arrow, JSON Lines and frames give the edges that pandas finds in them."""

import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import coblock
from tests.reference import edge_set


@pytest.fixture
def log():
    users, items, layers, weights = np.random.default_rng(0).integers(1, [9, 7, 4, 6], (300, 4)).T
    return pd.DataFrame({"user": users, "item": items, "layer": layers, "weight": weights})


def sums(log, ends=("layer", "user", "item")):
    totals = log.groupby(list(ends), observed=True)["weight"].sum()
    return {tuple(map(str, key)): weight for key, weight in totals.items()}


def edges(*given, **options):
    found = edge_set(coblock.read(*given, **options))
    return {tuple(map(str, key)): weight for key, weight in found.items()}


@pytest.mark.parametrize("keys", [["layer"], ["layer", "user"], ["item"], []], ids=str)
def test_a_partitioned_folder_is_one_table(tmp_path, log, keys):
    log["layer"] = log["layer"].map({1: "a/b", 2: "c d", 3: "é"})
    for part in (log[:100], log[100:]):
        table = pa.Table.from_pandas(part, preserve_index=False)
        pq.write_to_dataset(table, tmp_path / "shop", partition_cols=keys or None)
    (tmp_path / "shop/_SUCCESS").touch()
    assert edges(tmp_path / "shop") == sums(log)


def test_the_parts_of_a_table_without_layers_are_one_layer(tmp_path, log):
    (tmp_path / "shop").mkdir()
    for index, part in log.groupby("layer"):
        part.drop(columns="layer").to_parquet(tmp_path / f"shop/part-{index}.parquet")
    assert edges(tmp_path / "shop") == sums(log.assign(layer="shop"))


def test_files_that_share_one_folder_with_a_key_stay_layers(tmp_path, log):
    (folder := tmp_path / "seed=3").mkdir()
    for name, part in log.groupby("layer"):
        part.drop(columns="layer").to_parquet(folder / f"{name}.parquet")
    assert edges(folder) == sums(log)


@pytest.mark.parametrize("name", ["t.arrow", "t.dat"])
@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_files_and_streams(tmp_path, log, writer, name):
    table = pa.Table.from_pandas(log.astype({"user": str}).astype({"user": "category"}))
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with (
        pa.OSFile(str(tmp_path / name), "wb") as sink,
        writer(sink, table.schema, options=options) as file,
    ):
        file.write_table(table, max_chunksize=70)
    assert edges(tmp_path / name) == sums(log)


@pytest.mark.parametrize("name", ["t.jsonl", "t.json", "t.ndjson.gz"])
def test_json_lines(tmp_path, log, name):
    log["user"] += 10**18
    log.to_json(tmp_path / name, orient="records", lines=True)
    assert edges(tmp_path / name) == sums(log)


def test_json_lines_name_a_bad_line_and_a_late_key(read):
    line = '{"from": "a", "to": "b"}\n'
    with pytest.raises(ValueError, match="line 3: each line must be one JSON object"):
        read(2 * line + "[1]\n", "t.jsonl")
    with pytest.raises(ValueError, match="row 1, has the weight inf"):
        read("".join(line.replace("}", f', "weight": {x}}}') for x in ("Infinity", 1)), "t.jsonl")
    with pytest.raises(ValueError, match="holds no edges"):
        read("", "t.jsonl")
    net = read(200 * line + '{"from": "a", "to": "c", "weight": 2}\n', "t.jsonl")
    assert any("not used" in note and "'weight'" in note for note in net.notes)


VALUES = {
    "period": pd.period_range("2024-01", periods=4, freq="M"),
    "interval": pd.interval_range(0, 40, 4),
    "uuid": pd.Index([uuid.UUID(int=200 << 120 | i) for i in range(4)]),
}


@pytest.mark.parametrize("role", ["layer", "user"])
@pytest.mark.parametrize("kind", VALUES)
def test_ids_of_other_types_keep_their_own_names(tmp_path, log, kind, role):
    log[role] = VALUES[kind].take(log[role] % 4)
    assert edges(log) == (expected := sums(log))
    if kind == "uuid":
        column = pa.array([x.bytes for x in log.pop(role)], pa.uuid())
        pq.write_table(pa.table(log).append_column(role, column), tmp_path / "t.parquet")
    else:
        log.to_parquet(tmp_path / "t.parquet")
    assert edges(tmp_path / "t.parquet") == expected


def test_the_command_names_periods_though_it_starts_without_pandas(tmp_path, log):
    log.assign(layer=VALUES["period"].take(log.layer)).to_parquet(tmp_path / "t.parquet")
    command = [sys.executable, "-m", "coblock", "info", tmp_path / "t.parquet"]
    assert b"2024-03" in subprocess.check_output(command)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_zoned_times_keep_their_local_dates(log, unit):
    days = pd.date_range("2024-03-01", periods=4, tz="Asia/Tokyo", unit=unit)
    log["layer"] = days.take(log.layer - 1)
    assert edges(log) == sums(log)
    model = coblock.CoBlock(1).fit(log)
    assert len(model.predict_edges(log.layer, log.user, log.item)) == len(log)


def test_an_unused_time_needs_no_zone_database(tmp_path, log):
    seen = pa.array(range(len(log)), pa.timestamp("us", "Nowhere/Unknown"))
    pq.write_table(pa.table(log).append_column("seen", seen), tmp_path / "t.parquet")
    assert edges(tmp_path / "t.parquet") == sums(log)


@pytest.mark.parametrize("index", [["user"], ["user", "item"], ["layer", "user", "item"]], ids=str)
def test_ends_in_the_index(log, index):
    assert edges(log.set_index(index)) == sums(log)


@pytest.mark.parametrize(("names", "columns"), [("aabcd", "xyz"), ("abcde", ["item", *"xyz"])])
def test_a_matrix_with_one_sign_of_a_log_stays_a_matrix(names, columns):
    frame = pd.DataFrame(1, pd.Index(list(names), name="user"), list(columns))
    assert coblock.read(frame).shape == (1, len(set(names)), len(columns))
