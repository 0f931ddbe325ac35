"""The bed's features, tried in seeded orders. tests/benchmarks/bench_bed.py does the same for far longer."""

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.stateful import run_state_machine_as_test
from support.bed_machine import BedMachine


@pytest.mark.timeout(600)
def test_no_order_of_events_mixes_people_forgets_a_command_or_misnames_lost_time():
    quick = settings(max_examples=25, stateful_step_count=25, suppress_health_check=list(HealthCheck))
    run_state_machine_as_test(BedMachine, settings=quick)
    assert BedMachine.steps > 200
