import edfio
import numpy as np
import pytest
from entrowatch.stream.bed.fitting import judge
from entrowatch.stream.messages import NewPerson
from support.beds import fed_bed
from support.signals import eeg_like

T = np.arange(512) / 256


def share_good(x):
    return np.mean(np.array(judge(x[: len(x) // 512 * 512].reshape(-1, 512), 256)) == "good")


def test_worn_electrodes_are_good_and_open_inputs_never(recordings):
    files = [edfio.read_edf(path).signals for path in sorted((recordings / "wearers").glob("*.edf"))]
    worn = np.mean([share_good(signal.data) for signals in files for signal in signals[:4]])
    off = np.mean([share_good(signal.data) for signals in files for signal in signals[4:]])
    print(f"Good: {worn:.1%} of worn, and {off:.2%} of open")
    assert worn > 0.88
    assert off < 0.01
    assert share_good(np.loadtxt(recordings / "noise/open-input.txt")) == 0


@pytest.mark.parametrize(
    ("state", "spoil"),
    [
        ("good", lambda x: x + 50_000 + 60 * np.sin(2 * np.pi * 10 * T)),
        ("good", lambda x: np.where(np.arange(512) % 120 < 12, np.nan, x + 800)),
        ("missing", lambda x: np.where(T < 1.5, np.nan, x)),
        ("missing", lambda x: x * np.inf),
        ("flat", lambda x: 0 * x + 7),
        ("clipped", lambda x: np.clip(200 * x, -1000, 1000)),
        ("mains", lambda x: x + 400 * np.sin(2 * np.pi * 60 * T)),
        ("noise", lambda x: x + 70 * np.sin(2 * np.pi * 21.33 * T)),
        ("movement", lambda x: x + 400 * np.sin(2 * np.pi * 2 * T)),
    ],
)
def test_each_fault_is_named(state, spoil):
    assert judge(spoil(eeg_like(2)), 256) == [state]


def test_a_change_shows_within_three_seconds_and_nothing_outlasts_the_signal_or_the_person():
    with fed_bed(channels=("O1", "O2")) as feed:
        for o2, state in ((1, "good"), (0, "flat"), (1, "good")):
            feed.push(eeg_like(3, channels=2) * [[1], [o2]], size=32)
            assert feed.status().contact == (("O1", "good"), ("O2", state))
        feed.send(NewPerson())
        assert feed.status().contact == ()
        feed.push(eeg_like(3, channels=2))
        feed.lose()
        assert feed.status().contact == ()
        feed.push(eeg_like(1, channels=2), gap_s=10)
        assert feed.status().contact == ()
