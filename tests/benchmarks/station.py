"""One station and a real nats-server, following 1,000 simulated beds on 100 machines through 12 hours."""

import asyncio
import json
import tempfile
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import nats
import numpy as np
from pydantic_core import to_json
from websockets.exceptions import ConnectionClosed

from hypnowatch.core.journal import Journal
from hypnowatch.sources import clocks
from hypnowatch.station import protocol
from hypnowatch.status import BedStatus, LeadStatus
from hypnowatch.store.folder import bed_key
from tests.benchmarks._measuring import cpu_s, memory_mb
from tests.benchmarks.throughput import NINE
from tests.support.brokers import NatsServer
from tests.support.processes import Service, until
from tests.support.signals import monitor_events, of_type, sleeper

MACHINES, BEDS_EACH, SUBSCRIBERS, SECONDS = 100, 10, 5, 60
EARLIER_EPOCHS = 1440
NIGHT = ["W", "N1", "N2", "N3", "N2", "R"]


def main():
    with tempfile.TemporaryDirectory() as name, closing(NatsServer(Path(name))) as broker:
        station = Service(Path(name), "station", "--nats", broker.url)
        try:
            until(lambda: not station.http.get("/api/v1/service").json()["channels"][0]["failure"])
            asyncio.run(_measure(broker.url, station))
            station.kill()
            began = time.monotonic()
            station = Service(Path(name), "station", "--nats", broker.url)
            assert sum(map(bool, station.http.get("/api/v1/hypnograms").json().values())) == MACHINES * BEDS_EACH
            print(f"Restarted, it has its view back in {time.monotonic() - began:.1f} s.")
        finally:
            station.kill()


async def _measure(url, station):
    events = monitor_events(sleeper(30) * [1, 0, 1, 1, 1, 1])
    stage, alarm = of_type(events, "stage")[0], of_type(events, "alarm")[0]
    client, sent_at, delays_s = await nats.connect(url), {}, []
    journals = [
        (f"m{machine}", Journal(bed=f"Bed {bed}", night=f"{bed_key(str(bed))}-0001-{machine:08x}"))
        for machine in range(MACHINES)
        for bed in range(BEDS_EACH)
    ]
    keys = {journal.bed: bed_key(journal.bed) for _, journal in journals}
    leads = [LeadStatus(label=label, role="eeg", state="ok") for label in NINE]
    rolls = {
        machine: protocol.packed(
            protocol.Heartbeat(
                name=machine,
                beds=[
                    BedStatus(name=j.bed, state="live", night=j.night, channels=leads)
                    for m, j in journals
                    if m == machine
                ],
            )
        )
        for machine in {machine for machine, _ in journals}
    }

    async def publish(machine, journal, event):
        (stamped,) = journal.stamp([event], clocks.now())
        headers = {"Nats-Msg-Id": f"{stamped.night}:{stamped.seq}", "Hypnowatch-Machine": json.dumps(machine)}
        await client.jetstream().publish(
            f"{protocol.LOG}.{machine}.{bed_key(journal.bed)}", stamped.model_dump_json().encode(), headers=headers
        )

    async def publish_to_all(event):
        """As ``publish`` would, in a fraction of the time."""
        fields = event.model_dump(mode="json") | {"time": clocks.now().isoformat()}
        for machine, journal in journals:
            journal.seq += 1
            text = to_json(fields | {"bed": journal.bed, "night": journal.night, "seq": journal.seq})
            headers = {"Nats-Msg-Id": f"{journal.night}:{journal.seq}", "Hypnowatch-Machine": f'"{machine}"'}
            await client.publish(f"{protocol.LOG}.{machine}.{keys[journal.bed]}", text, headers=headers)
        await client.flush(60)

    async def beat():
        while True:
            for machine, roll in rolls.items():
                await client.publish(f"{protocol.STATUS}.{machine}", roll)
                await asyncio.sleep(protocol.HEARTBEAT_S / MACHINES)

    def listen():
        with suppress(ConnectionClosed), station.socket("events?types=alarm") as socket:
            for event in map(json.loads, socket):
                if event["kind"] == "flat":
                    delays_s.append(time.monotonic() - sent_at[event["id"], event["state"]])

    beating, empty_mb = asyncio.create_task(beat()), memory_mb(station)
    for epoch in range(EARLIER_EPOCHS):
        await publish_to_all(stage.model_copy(update={"epoch": epoch, "stage": NIGHT[epoch // 8 % len(NIGHT)]}))
        if epoch % 15 == 0:  # the clinical rate of silent alarms
            for state in ("raised", "cleared"):
                await publish_to_all(alarm.model_copy(update={"state": state}))
    while not all(bed["seq"] == journals[0][1].seq for bed in await asyncio.to_thread(station.beds)):
        await asyncio.sleep(1)
    for _ in range(SUBSCRIBERS):
        threading.Thread(target=listen, daemon=True).start()
    await asyncio.sleep(1)

    # Each bed gives a stage every 30 s, and an alarm that comes and goes in a minute: seven times the clinical rate.
    began, cpu_before_s, turns = time.monotonic(), cpu_s(station), len(journals) * SECONDS // 30
    for turn in range(turns):
        await asyncio.sleep(max(began + turn * SECONDS / turns - time.monotonic(), 0))
        bed, lap = journals[turn % len(journals)], turn // len(journals)
        await publish(*bed, stage.model_copy(update={"epoch": EARLIER_EPOCHS + lap}))
        change = {"id": f"{bed[1].night}-1", "state": "cleared" if lap else "raised"}
        sent_at[change["id"], change["state"]] = time.monotonic()
        await publish(*bed, alarm.model_copy(update=change))
        if turn % (turns // SECONDS) == 0:  # as an open dashboard does
            asyncio.get_running_loop().run_in_executor(None, station.http.get, "/api/v1/beds")
    share = (cpu_s(station) - cpu_before_s) / SECONDS
    await asyncio.to_thread(until, lambda: len(delays_s) == SUBSCRIBERS * turns)
    beating.cancel()
    await client.close()
    print(f"From publishing to a subscriber: p99 {np.percentile(delays_s, 99):.3f} s of {len(delays_s)} alarms.")
    print(f"The station takes {share:.0%} of a core: {empty_mb:.0f} MB empty, {memory_mb(station):.0f} MB after 12 h.")
