"""The deterministic simulation at length: 100,000 steps, on seeds that the tests do not use."""

import tempfile
from multiprocessing import Pool
from pathlib import Path

from tests.support.simulation import BrokenPromiseError, Simulation

RUNS = 2500
STEPS = 40
FIRST_SEED = 1000


def run(seed):
    """Return the simulated seconds, and whether a promise was broken."""
    with tempfile.TemporaryDirectory() as folder:
        simulation = Simulation(Path(folder), seed)
        is_broken = False
        try:
            simulation.run(STEPS)
        except BrokenPromiseError as error:
            is_broken = True
            print(f"Seed {seed}, step {len(simulation.story)}: {error}", flush=True)
    return sum(seconds for *_, seconds in simulation.story), is_broken


def main():
    with Pool() as pool:
        seconds, broken = map(sum, zip(*pool.imap(run, range(FIRST_SEED, FIRST_SEED + RUNS)), strict=True))
    print(f"{RUNS * STEPS:,} steps in {RUNS:,} runs, {seconds / 3600:,.0f} simulated hours: {broken} broke a promise.")
