"""The deterministic simulation at length: 100,000 steps, on seeds that the tests do not use."""

import tempfile
from pathlib import Path

from tests.support.simulation import BrokenPromiseError, Simulation

RUNS = 2500
STEPS = 40
FIRST_SEED = 1000


def main():
    broken, hours = 0, 0.0
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        with tempfile.TemporaryDirectory() as folder:
            simulation = Simulation(Path(folder), seed)
            try:
                simulation.run(STEPS)
            except BrokenPromiseError as error:
                broken += 1
                print(f"Seed {seed}, step {len(simulation.story)}: {error}", flush=True)
            hours += sum(seconds for *_, seconds in simulation.story) / 3600
    print(f"{RUNS * STEPS:,} steps in {RUNS:,} runs, {hours:,.0f} simulated hours: {broken} runs broke a promise.")
