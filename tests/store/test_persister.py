import asyncio
import random
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from controller.config import InputError
from controller.store import database
from tests.bench import bench_site, controlling, plant_on_wires, virtual
from tests.processes import running as process

SLOW = {"period_s": 10}


def query(folder, sql):
    with closing(sqlite3.connect(folder / "state" / database.FILE_NAME)) as db, db:
        return db.execute(sql).fetchall()


async def run_for(rig, seconds, site=None):
    async with controlling(rig, site) as running:
        await asyncio.sleep(seconds)
    return running


@virtual
async def test_a_restart_continues_where_it_stopped(tmp_path):
    async with plant_on_wires(bench_site(tmp_path, control=SLOW, battery={"max_discharge_kw": 1.0})) as rig:
        before = (await run_for(rig, 1000)).controller.state
        async with controlling(rig) as running:
            after = running.controller.state
            assert after.ledger == before.ledger
            assert after.ledger.soh < 1
            assert after.ledger.peak_kw("2025-01-06") == pytest.approx(0.5, abs=0.03)
            assert after.history.since(0) == before.history.since(0)
            assert after.schedule.discharge_to.tolist() == before.schedule.discharge_to.tolist()
            await asyncio.sleep(30)
        assert "self-consume" not in {status.mode for status in running.statuses}
        replaced = await run_for(rig, 1, rig.site.changed(battery={"soh": 0.95}))
        assert replaced.status.books.soh == pytest.approx(0.95)
    assert query(tmp_path, "PRAGMA user_version") == [(database.VERSION,)]


@virtual
async def test_writes_are_batched_and_history_is_bounded(tmp_path, monkeypatch):
    saves, save = [], database.save
    monkeypatch.setattr(database, "save", lambda *arguments: saves.append(save(*arguments)))
    async with plant_on_wires(bench_site(tmp_path, control={**SLOW, "keep_days": 0.0125})) as rig:
        await run_for(rig, 1790)
    assert len(saves) <= 9
    assert query(tmp_path, "SELECT count(*), max(time_s) - min(time_s), round(avg(load_kw), 1) FROM samples") == [
        (18, 17 * 60, 1.5)
    ]


@pytest.mark.parametrize("damage", ["not a database", "truncated", "bad value", "missing table"])
@virtual
async def test_a_corrupt_database_is_set_aside_and_control_goes_on(tmp_path, damage):
    path = tmp_path / "state" / database.FILE_NAME
    async with plant_on_wires(bench_site(tmp_path, control=SLOW)) as rig:
        await run_for(rig, 100)
        if damage == "bad value":
            query(tmp_path, "UPDATE state SET json = '[]'")
        elif damage == "missing table":
            query(tmp_path, "DROP TABLE hours")
        else:
            path.write_bytes(path.read_bytes()[:9000] if damage == "truncated" else b"x" * 5000)
        damaged = path.read_bytes()
        status = (await run_for(rig, 100)).status
    assert (status.mode, "corrupt-1" in status.alarms["database"]) == ("auto", True)
    assert path.with_name(path.name + ".corrupt-1").read_bytes() == damaged
    assert query(tmp_path, "SELECT count(*) FROM days") == [(1,)]


@virtual
async def test_a_full_disk_raises_an_alarm_and_loses_nothing(tmp_path, monkeypatch):
    connect = sqlite3.connect

    def connect_with_no_room(*arguments, **keywords):
        db = connect(*arguments, **keywords)
        db.execute("PRAGMA max_page_count = 1")
        return db

    async with plant_on_wires(bench_site(tmp_path, control=SLOW)) as rig:
        monkeypatch.setattr(sqlite3, "connect", connect_with_no_room)
        async with controlling(rig) as running:
            await asyncio.sleep(700)
            assert (running.status.mode, "disk is full" in running.status.alarms["store"]) == ("auto", True)
            monkeypatch.undo()
            await asyncio.sleep(295)
            assert running.status.alarms == {}
    assert query(tmp_path, "SELECT count(*) FROM samples") == [(17,)]


@virtual
async def test_a_database_from_a_newer_version_is_left_untouched(tmp_path):
    (tmp_path / "state").mkdir()
    query(tmp_path, "PRAGMA user_version = 99")
    before = (tmp_path / "state" / database.FILE_NAME).read_bytes()
    async with plant_on_wires(bench_site(tmp_path, control=SLOW)) as rig:
        status = (await run_for(rig, 400)).status
    assert (status.mode, "newer Windkeep" in status.alarms["store"]) == ("auto", True)
    assert (tmp_path / "state" / database.FILE_NAME).read_bytes() == before


@virtual
async def test_two_controllers_cannot_share_a_state_folder(tmp_path):
    async with plant_on_wires(bench_site(tmp_path)) as rig, controlling(rig):
        with pytest.raises(InputError, match="another controller is already running"):
            await run_for(rig, 1)


SAVER = """
import itertools, pathlib, sys
from controller.store import database
from controller.store.records import Contents, Sample
path = pathlib.Path(sys.argv[1])
for count in itertools.count(database.load(path, 1, 1).state.get("count", 0) + 1):
    samples = [Sample(500 * count + k, "auto", *[1.0] * 8) for k in range(500)]
    database.save(path, Contents({"count": count}, samples=samples), 1, 2000)
    print(flush=True)
"""


def test_kill_9_at_any_moment_leaves_whole_batches(tmp_path):
    rng, path, counts = random.Random(0), tmp_path / "db", []
    for _ in range(8):
        with process(sys.executable, "-c", SAVER, path, stdout=subprocess.PIPE) as saver:
            assert saver.stdout.readline() == "\n"
            time.sleep(rng.uniform(0, 0.03))
        saved = database.load(path, 1, 1)
        assert saved.samples[0].time_s == 500 * saved.state["count"] + 499
        counts.append(saved.state["count"])
    assert counts == sorted(set(counts))
