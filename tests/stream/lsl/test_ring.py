import numpy as np
import pytest
from entrowatch.stream.lsl.ring import Ring
from hypothesis import given
from hypothesis import strategies as st


@given(st.lists(st.integers(-12, 25), max_size=40))
def test_it_behaves_like_a_bounded_list(steps):
    ring, model, total, taken = Ring(2, 10), [], 0, 0
    for step in steps:
        if step > 0:
            stamps = np.arange(total, total + step, dtype=float)
            ring.put(np.vstack([stamps, -stamps]), stamps)
            total += step
            model = [*model, *stamps][-10:]
        else:
            samples, stamps = ring.take(-step, 0)
            assert list(stamps) == list(samples[0]) == list(-samples[1]) == model[:-step]
            model = model[-step:]
            taken += len(stamps)
    assert list(ring.peek(10)[1]) == model
    assert ring.dropped == total - taken - len(model)


def test_a_failure_comes_after_the_last_sample():
    ring = Ring(1, 10)
    ring.put(np.ones((1, 3)), np.arange(3.0))
    ring.fail(KeyError())
    assert len(ring.take(10, 0)[1]) == 3
    with pytest.raises(KeyError):
        ring.take(10, 0)
