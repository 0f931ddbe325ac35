"""The bed's state machine for long: python tests/benchmarks/bench_bed.py [STEPS] [SEED]"""

import logging
import sys
import time

import harness  # noqa: F401 - it puts the tests' support on the path
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test
from support.bed_machine import BedMachine

if __name__ == "__main__":
    logging.disable()
    wanted = int(sys.argv[1]) if sys.argv[1:] else 100_000
    batch = int(sys.argv[2]) if sys.argv[2:] else 0
    began = time.monotonic()
    long = settings(
        max_examples=30,
        stateful_step_count=60,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    while BedMachine.steps < wanted:
        run_state_machine_as_test(seed(batch)(lambda: BedMachine()), settings=long)
        print(f"Seed {batch}: {BedMachine.steps} steps, no fault, {time.monotonic() - began:.0f} s", flush=True)
        batch += 1
