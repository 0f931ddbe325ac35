"""How often a study finds what is not there: real people of the public cohort, with labels drawn at random."""

import os
from pathlib import Path

import entrowatch
import numpy as np
import pandas as pd

RUNS = 200
COHORT = Path(os.environ["ENTROWATCH_RECORDINGS"], "cohort")
MEASURES = ["sampen_band", "pe_band", "sampen", "pe", "theta_rel", "alpha_rel"]


def cohort():
    options = {"channels": ["Fp1", "C3", "O1", "O2"], "measures": [*MEASURES[:4], "bands"], "hop_s": 30}
    table = entrowatch.analyze(sorted(COHORT.glob("*.edf")), **options)
    ages = pd.read_csv(COHORT / "participants.tsv", sep="\t").set_index("participant_id").Age
    subject = table.file.str.removesuffix(".edf")
    return table.assign(subject=subject, Age=subject.map(ages))


def false_findings(table, design, covariates):
    """Draw twelve people each time. Their conditions are the two halves of a recording, in a random order."""
    random = np.random.default_rng(0)
    found = []
    for _ in range(RUNS):
        people = random.choice(table.subject.unique(), 12, replace=False)
        drawn = table[table.subject.isin(people)]
        first = drawn.subject.isin(people[:6] if design == "group" else people[random.random(12) < 0.5])
        label = first if design == "group" else first ^ (drawn.seconds > 60)
        results = entrowatch.study(
            drawn.assign(label=label), covariates=covariates, measures=MEASURES, **{design: "label"}
        )
        row = {"p": (results.p < 0.05).mean(), "p_family": results.p_family.min() < 0.05}
        best = results.attrs.get("best")
        if best:
            row |= {
                "cv_auc_p": best["cv_auc_p"] < 0.05,
                "misses 0.5": not best["cv_auc_low"] <= 0.5 <= best["cv_auc_high"],
            }
        found.append(row)
    return pd.DataFrame(found).mean().round(3).to_dict()


if __name__ == "__main__":
    table = cohort()
    for design in ("group", "within"):
        for covariates in ([], ["Age"]):
            print(design, covariates, false_findings(table, design, covariates), flush=True)
