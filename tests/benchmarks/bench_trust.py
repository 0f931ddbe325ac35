"""Whether the number follows the brain and not muscle or noise, and whether it says so when it can't."""

import sys
from collections import Counter
from functools import cache
from itertools import groupby

import numpy as np
from harness import RECORDINGS
from support import alarm_hour, trust
from support.signals import resting, sleep
from support.trust import CASES, ENTROPIES, HELD_OUT_CASES, SEIZURE_HZ, SURGERY_HZ, measured, reliable

HALVES = {"fitted": False, "held out": True}
TRANSIENTS = {"default": {}, "off": {"transient_factor": None}}
FITTED_ECGS = ("clinical/rest-19ch", "icu/gpd-1", "icu/grda-1", "icu/lpd-1", "icu/sz-1")
HELD_OUT_ECGS = ("icu/gpd-2", "icu/lrda-2", "icu/other-2", "icu/sz-2")
GATES = ((7, 3, 1), (3, 3, 1), (2, 8, 1), (1, 9, 0.5), (2, 18, 1), (2, 4, 1.5))  # Burst s, suppression s, noise µV.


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


@cache
def worn(path, transients):
    result = measured(trust.wearer(path)[:4], measures=["sampen_band"], **TRANSIENTS[transients])
    return reliable(result, "sampen_band"), result.reason, result.fault


def wearers():
    names = ["SD in a run", "SD between runs", "ICC, TP9", "AF7", "AF8", "TP10"]
    row("sampen_band", [*names, "cross 20%, skipping 0 s", "60 s", "90 s"], "")
    for half, held_out in HALVES.items():
        for transients in TRANSIENTS:
            by_person = groupby(trust.wearer_runs(RECORDINGS, held_out), lambda path: path.stem[:8])
            people = [[worn(path, transients)[0] for path in paths] for _, paths in by_person]
            within = np.median([spread for runs in people for run in runs for spread in trust.spread_within(run)])
            twice = [runs for runs in people if len(runs) == 2]
            by_lead = [np.vstack([trust.run_medians(a[[k]], b[[k]]) for a, b in twice]) for k in range(4)]
            between = np.sqrt(np.log(np.vstack(by_lead)).var(axis=1, ddof=1).mean())
            figures = [f"{within:.1%}", f"{between:.1%}", *(f"{trust.icc(pairs):.2f}" for pairs in by_lead)]
            row(f"{half}, {transients}", [*figures, *(_crossings(twice, skipped) for skipped in (0, 60, 90))], "")


def _crossings(people, skipped_s):
    """Count those who have a lead that crosses, with their two runs joined, among those with enough readings."""
    changes = np.array([[trust.lasting_change(lead, skipped_s) for lead in np.hstack(runs)] for runs in people])
    crossed = (np.abs(changes) > 0.2).any(axis=1).sum()
    return f"{crossed} of {np.isfinite(changes).any(axis=1).sum()}, {(changes < -0.2).any(axis=1).sum()} down"


def slowing():
    fields = ["sampen_band", "pe_band", "delta_rel", "theta_rel"]

    def levels(x):
        result = measured(x, measures=["sampen_band", "pe_band", "bands"])
        off = measured(x, measures=["sampen_band"], transient_factor=None)
        return np.array([getattr(r, field)[:, 29:] for r, field in [(off, fields[0]), *((result, f) for f in fields)]])

    row("Change with slow waves for", ["sampen_band, off", *fields], "")
    clean = levels(resting(RECORDINGS)[:, : 45 * 256])
    for share in (0.1, 0.3, 0.5, 0.7, 1):
        names = ("grda-1", "grda-2", "lrda-2")
        slowed = np.hstack([levels(trust.with_brief_slowing(RECORDINGS, name, share)) / clean for name in names])
        row(f"{share:.0%} of the time", np.nanmedian(slowed, axis=(1, 2)) - 1, "+.0%")
    row("As recorded", ["sampen_band, off", "sampen_band"], "")
    for path in sorted(RECORDINGS.glob("icu/*.edf")):
        row(path.stem, np.nanmedian(levels(trust.intensive_care(RECORDINGS, path.stem))[:2], axis=(1, 2)), ".2f")


@cache
def operated(case):
    x, bis = trust.operation(RECORDINGS, case)
    return measured(x, SURGERY_HZ), bis


def alarms():
    for seed in range(3):
        true, others = alarm_hour.in_the_hour(RECORDINGS, seed)
        print(f"Hour {seed}: {len(true)} alarms for the 2 leads off, and {len(others)} others: {others}")
    row("Operation", ["minutes", "suppression at a BIS under 60", "other suppression", "technical"], "")
    for case in CASES:
        result, bis = operated(case)
        found = alarm_hour.sounding(result.readings)
        deep = [bis[int(second) - 1] < 60 for second, ids, _ in found if ids[0].startswith("suppression")]
        technical = Counter(line for _, ids, line in found if not ids[0].startswith("suppression"))
        row(case, [len(bis) // 60, sum(deep), len(deep) - sum(deep), dict(technical)], "")


def brain():
    results = {case: operated(case) for case in CASES}
    held_out = [results[case] for case in HELD_OUT_CASES]
    x, stages = sleep(RECORDINGS)
    night = measured(x, 100)
    row("AUC", ENTROPIES, "")
    row("Awake, anaesthetised", [trust.awake_against_anaesthetised(results.values(), m) for m in ENTROPIES])
    row("The same, held out", [trust.awake_against_anaesthetised(held_out, m) for m in ENTROPIES])
    row("Controls, patients", trust.controls_against_patients(RECORDINGS).values())
    for name, lower in (("N3", 1), ("N2", 2)):
        by_stage = ([reliable(night, measure)[0][stages == stage] for stage in (4, lower)] for measure in ENTROPIES)
        row(f"REM, {name}", [trust.auc(*pair) for pair in by_stage])
    row("Pearson's r with BIS", ENTROPIES, "")
    table = []
    for case, (result, bis) in results.items():
        pairs = [np.array([reliable(result, measure)[0], bis]) for measure in ENTROPIES]
        table.append([np.corrcoef(pair[:, np.isfinite(pair).all(axis=0)])[0, 1] for pair in pairs])
        row(f"Case {case}", table[-1], ".2f")
    row("Mean", np.mean(table, axis=0), ".2f")
    for half, chosen in (("all", results.values()), ("held out", held_out)):
        _reasons(f"BIS 80 or more, {half}", np.hstack([result.reason[0][bis >= 80] for result, bis in chosen]))
        _reasons(f"BIS 60 or less, {half}", np.hstack([result.reason[0][bis <= 60] for result, bis in chosen]))
    _reasons("Asleep", night.reason[0][stages != 5])


def _reasons(name, reasons):
    counts = Counter(np.ravel(reasons).tolist())
    shares = ", ".join(f"{reason or 'reliable'} {count / counts.total():.1%}" for reason, count in counts.most_common())
    print(f"{name}, {counts.total()} windows: {shares}")


def contact():
    for half, held_out in HALVES.items():
        paths = trust.wearer_runs(RECORDINGS, held_out)
        together = [worn(path, "default")[1:] for path in paths]
        alone = [_alone(trust.wearer(path)[:4]) for path in paths]
        for name, results in (("together", together), ("each alone", alone)):
            called_off = sum((fault == "no EEG").any() for _, fault in results)
            print(f"Wearers {half}, leads {name}: {called_off} of {len(paths)} recordings have a lead with no EEG")
            _reasons("Their reasons", np.hstack([reason[:, 29:] for reason, _ in results]))
        railed = sum(_lasts(np.isin(fault.astype(str), ["clipped", "flat"]), 5) for _, fault in together)
        print(f"A lead is clipped or flat for 5 s in {railed}")
        _reasons("Their open inputs", np.hstack([_alone(trust.wearer(path)[4:])[0][:, 29:] for path in paths]))


def _alone(x):
    """Return the reasons and the faults of leads that have no other lead for a witness."""
    results = [measured(lead, measures=["pe"]) for lead in x]
    return np.vstack([result.reason for result in results]), np.vstack([result.fault for result in results])


def _lasts(flags, seconds):
    return any(np.convolve(lead, np.ones(seconds)).max() >= seconds for lead in flags)


def muscle():
    paths = trust.wearer_runs(RECORDINGS, held_out=True)[::2]
    wearing = [trust.wearer(path)[:4, -100 * 256 :] for path in paths]
    for size in (5, 10, 20):
        for name, recordings in (("Resting leads", [resting(RECORDINGS)]), ("Held-out wearers", wearing)):
            reasons = [_alone(x + size * trust.muscle(RECORDINGS, x.shape))[0][:, 29:] for x in recordings]
            _reasons(f"{name}, each alone, under {size} µV", np.hstack(reasons))


def no_eeg():
    row("Seconds to no EEG, delay included", ["median", "slowest", "share within 13 s", "flagged after"], "")
    before = resting(RECORDINGS)[:, : 60 * 256]
    for name, noise in trust.noises(RECORDINGS, 150):
        _coming_off(name, [np.r_[x, np.roll(noise, -1200 * lead)[: 60 * 256]] for lead, x in enumerate(before)])
    for name in FITTED_ECGS + HELD_OUT_ECGS:
        alone = [size * trust.ecg(RECORDINGS, name, 256, 60 * 256) + trust.white(60 * 256) for size in (20, 100, 1000)]
        _coming_off(f"The ECG of {name}", [np.r_[before[0], x] for x in alone])
    runs = [trust.wearer(path)[:, -119 * 256 :] for path in trust.wearer_runs(RECORDINGS, held_out=True)]
    on_and_off = [(x[k % 4, : 60 * 256], x[4, 60 * 256 :]) for k, x in enumerate(runs)]
    _coming_off("Held-out wearers, to their own open input", [np.r_[pair] for pair in on_and_off])
    for size in (2, 5, 10, 25):
        leads = [np.r_[x, size * trust.white(60 * 256, k)] for k, (x, _) in enumerate(on_and_off)]
        _coming_off(f"Held-out wearers, to white noise of {size} µV", leads)


def _coming_off(name, leads):
    """Print how soon leads that come off after a minute are found."""
    reason, fault = _alone(leads)
    found = fault[:, 57:] == "no EEG"
    seconds = np.where(found.any(axis=1), found.argmax(axis=1) + 1, np.inf)
    shares = [f"{share:.0%}" for share in (np.mean(seconds <= 13), np.mean(reason[:, 72:] == "no EEG"))]
    row(name, [f"{np.median(seconds):.0f}", f"{seconds.max():.0f}", *shares], "")


def heartbeat():
    row("Error of suppression under an ECG", ["µV", "median", "worst gate and case", "shown reliable"], "")
    for name in FITTED_ECGS + HELD_OUT_ECGS:
        for size in (10, 20):
            errors, shown = [], []
            for burst_s, suppressed_s, noise_uv in GATES:
                gated = [
                    trust.burst_suppression(RECORDINGS, c, burst_s, suppressed_s, noise_uv) for c in HELD_OUT_CASES
                ]
                x = np.array([x[: 180 * SURGERY_HZ] for x, _ in gated])
                x += size * trust.ecg(RECORDINGS, name, SURGERY_HZ, x.shape[1])
                result = measured(x, SURGERY_HZ, measures=["pe"])
                error = np.abs(result.suppression[:, 120:] - suppressed_s / (burst_s + suppressed_s))
                errors.extend(np.median(error, axis=1))
                shown.append((result.quality[:, 90:] >= 50).mean())
            row(name, [size, *(f"{value:.2f}" for value in (np.median(errors), max(errors), np.mean(shown)))], "")


def bursts():
    row(
        "Burst, suppression, noise",
        ["bursts masked", "worst case", "error: median, worst case", "largest", "shown reliable"],
        "",
    )
    for burst_s, suppressed_s, noise_uv in GATES:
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
    for part in (shifts, wearers, slowing, brain, alarms, contact, muscle, no_eeg, bursts, heartbeat, rhythms):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
            print()
