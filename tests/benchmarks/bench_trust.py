"""Whether the number follows the brain and not muscle or noise, and whether it says so when it can't."""

import sys

import numpy as np
from entrowatch.stream.bed.alarms import AlarmBoard
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.messages import Baseline
from harness import RECORDINGS
from support import trust
from support.signals import resting, sleep
from support.trust import CASES, ENTROPIES, SEIZURE_HZ, SURGERY_HZ, measured, reliable


def row(name, values, form=".3f"):
    print(f"| {name} | {' | '.join(format(value, form) for value in values)} |")


def shifts():
    shape = resting(RECORDINGS).shape
    added = {f"Muscle, {size} µV": size * trust.muscle(RECORDINGS, shape) for size in (2, 5, 10)}
    added |= {f"White noise, {size} µV": size * trust.white(shape) for size in (2, 5)}
    fields = [*ENTROPIES, "fast_share"]
    row("Median shift", fields, "")
    row(
        "Clean level",
        [np.median(getattr(trust.at_rest(RECORDINGS, 179), m)[:, 29:]) for m in fields],
    )
    for name, noise in added.items():
        row(name, [trust.shift(RECORDINGS, noise, measure) for measure in fields])


def brain():
    operations = {case: trust.operation(RECORDINGS, case) for case in CASES}
    results = {case: (measured(x, SURGERY_HZ), bis) for case, (x, bis) in operations.items()}
    x, stages = sleep(RECORDINGS)
    night = measured(x, 100)
    row("AUC", ENTROPIES, "")
    row("Awake, anaesthetised", [trust.awake_against_anaesthetised(results.values(), m) for m in ENTROPIES])
    row("Controls, patients", trust.controls_against_patients(RECORDINGS).values())
    by_stage = ([reliable(night, measure)[0][stages == stage] for stage in (4, 1)] for measure in ENTROPIES)
    row("REM, N3", [trust.auc(*pair) for pair in by_stage])
    row("Pearson's r with BIS", ENTROPIES, "")
    table = []
    for case, (result, bis) in results.items():
        pairs = [np.array([reliable(result, measure)[0], bis]) for measure in ENTROPIES]
        table.append([np.corrcoef(pair[:, np.isfinite(pair).all(axis=0)])[0, 1] for pair in pairs])
        row(f"Case {case}", table[-1], ".2f")
    row("Mean", np.mean(table, axis=0), ".2f")
    under = np.hstack([result.reason[0][bis <= 60] for result, bis in results.values()])
    for name, reasons in (("anaesthetised", under), ("sleeping", night.reason[0][stages != 5])):
        flagged = {reason: int((reasons == reason).sum()) for reason in ("no EEG", "suppression")}
        print(f"Of {len(reasons)} {name} windows: {flagged}")


def no_eeg():
    before = resting(RECORDINGS)[:, : 60 * 256]
    row("Seconds to, worst of 19 leads, delay included", ["no EEG", "the alarm", "flagged after"], "")
    for name, noise in trust.noises(RECORDINGS, 150):
        result = measured(np.hstack([before, [np.roll(noise, -1200 * lead)[: 60 * 256] for lead in range(19)]]))
        board, raised = AlarmBoard(Limits(), 1.0), {}
        for reading in result.readings:
            board.judge(reading, Baseline(None, {}))
            raised = {a.id: reading.seconds for a in board.message.alarms if a.id.startswith("lead-off")} | raised
        flagged = result.reason == "no EEG"
        alarm_s = max(raised.values()) if len(raised) == 19 else np.inf
        row(name, [flagged.argmax(axis=1).max() + 1 - 60 + 3, alarm_s - 60 + 3, 100 * flagged[:, 72:].mean()], ".0f")
    for size in (5, 10, 20, 50):
        x = resting(RECORDINGS)
        flagged = measured(x + size * trust.muscle(RECORDINGS, x.shape)).reason == "no EEG"
        print(f"Resting windows under {size} µV of muscle that are taken for no EEG: {flagged[:, 29:].mean():.0%}")
    kept = usable = 0
    for path in sorted(RECORDINGS.glob("days/*.edf")):
        result = measured(*trust.read(path))
        shares = np.cumsum(result.causes == 0, axis=1)[:, 255::256]
        shares[:, 30:] -= shares[:, :-30].copy()
        usable += (shares >= 15 * 256).sum()
        kept += (result.quality >= 50).sum()
    print(f"Muse windows that are at least half usable, and reliable: {kept / usable:.1%} of {usable}")


def bursts():
    row(
        "Burst, suppression, noise",
        ["bursts masked", "worst case", "error: median, worst case", "largest", "shown reliable"],
        "",
    )
    for burst_s, suppressed_s, noise_uv in ((7, 3, 1), (3, 3, 1), (2, 8, 1), (1, 9, 0.5), (2, 18, 1), (2, 4, 1.5)):
        masked, errors, shown = [], [], []
        for case in CASES:
            x, suppressed = trust.burst_suppression(RECORDINGS, case, burst_s, suppressed_s, noise_uv)
            result = measured(x, SURGERY_HZ)
            in_burst = ~trust.at_256(suppressed, SURGERY_HZ, result.causes.shape[1])[60 * 256 :]
            masked.append((result.causes[0, 60 * 256 :][in_burst] != 0).mean())
            error = np.abs(result.suppression[0, 120:] - suppressed_s / (burst_s + suppressed_s))
            errors.append((np.median(error), error.max()))
            shown.append((result.quality[0, 90:] >= 50).mean())
        row(
            f"{burst_s} s, {suppressed_s} s, {noise_uv} µV",
            [np.mean(masked), max(masked), *np.max(errors, axis=0), np.mean(shown)],
        )


def rhythms():
    row("Seizures times", ["masked", "worst segment", "segments with the event"], "")
    for gain in (0.2, 0.5, 1, 3, 10):
        x, start_s = trust.seizures(RECORDINGS, gain)
        result = measured(x, SEIZURE_HZ)
        masked = (result.causes[:, round(start_s * 256) :] != 0).mean(axis=1)
        row(gain, [masked.mean(), masked.max(), result.rhythmic[:, int(start_s) :].any(axis=1).mean()])


if __name__ == "__main__":
    for part in (shifts, brain, no_eeg, bursts, rhythms):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
            print()
