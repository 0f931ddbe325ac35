"""How often a lasting change is found, in made-up days with an SD of 7% of which a tenth are missing."""

import sys
import time

import harness  # noqa: F401 - it makes `support` importable
import numpy as np
from entrowatch.stream.days.changes import DailySeries
from support.courses import daily, ever_found, found_at_the_split, slide, step

CASES = {
    "Unchanged, ever told in 90 days": (ever_found, np.ones(90), 0.3),
    "The same, at an autocorrelation of 0.5": (ever_found, np.ones(90), 0.5),
    "A fall of 20% after three weeks, within 14 days": (ever_found, step(-20), 0.3),
    "A rise of 20%": (ever_found, step(20), 0.3),
    "A slide of 25% over six weeks, by its end": (ever_found, slide(-25), 0.3),
    "A fall of 10% at a known date": (found_at_the_split, step(-10, 21, 42), 0.3),
    "A rise of 10% at a known date": (found_at_the_split, step(10, 21, 42), 0.3),
    "Unchanged, at a known date": (found_at_the_split, np.ones(42), 0.3),
}


def main(runs):
    print(f"| {runs} runs | One series | Two independent series, of which one changes |")
    for name, (finds, factors, likeness) in CASES.items():
        rng = np.random.default_rng(2026)
        series = [daily(rng, factors, likeness) for _ in range(runs)]
        alone = [finds(values) for values in series]
        of_two = np.mean([found and finds(values, one_of=2) for found, values in zip(alone, series, strict=True)])
        either = 1 - (1 - of_two) ** 2 if (factors == 1).all() else of_two
        print(f"| {name} | {np.mean(alone):.1%} | {either:.1%} |", flush=True)
    began = time.process_time()
    for values in series:
        DailySeries(values).changes()
    print(f"One look at 42 days takes {1000 * (time.process_time() - began) / runs:.1f} ms.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
