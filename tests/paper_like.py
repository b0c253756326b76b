"""A made-up Stata file with the columns of the paper's file. It holds no NLSY79 data."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 2242
SCORES = [f"sasvab{number}" for number in range(1, 7)]
GRADES = [f"sgr9_{subject}_gpa" for subject in ("lang", "math", "scosci", "sci")]


def write_paper_like(path, seed=0):
    """Write the file, always with the same bytes, and return its path."""
    paper_like(seed).to_stata(
        path,
        write_index=False,
        data_label="Made-up data for tests",
        time_stamp=datetime(2020, 1, 1),
        variable_labels={"wage": "Made-up hourly wage", "mhgc_mi": "Mother's schooling"},
    )
    return Path(path)


def paper_like(seed=0):
    rng = np.random.default_rng(seed)
    ability = rng.normal(size=ROWS)
    frame = _background(rng, ability)
    drive = 0.8 * frame.sasvab1 + 0.02 * (frame.faminc79_th - 20) + rng.logistic(size=ROWS)
    stage = np.digitize(drive, [-1.4, 0.5, 1.3])
    for code, name in enumerate(["hsgrad", "somecollege", "collegedeg"], start=1):
        frame[name] = stage == code
    college = stage >= 2
    scale = 8 + 2 * frame.northeast + frame.sasvab1.clip(-3, 3) + 2 * college
    frame["wage"] = scale * rng.uniform(size=ROWS) ** -np.where(college, 0.25, 0.15)
    frame = frame.astype("float32")
    # Gaps of both kinds, as the real file may have.
    frame.loc[rng.uniform(size=ROWS) < 0.12, "wage"] = np.nan
    frame.loc[rng.uniform(size=ROWS) < 0.08, "faminc79_th"] = -9999
    frame.loc[rng.uniform(size=ROWS) < 0.43, GRADES] = np.nan
    return frame


def _background(rng, ability):
    race = rng.choice(3, ROWS, p=[0.75, 0.15, 0.1])
    region = rng.choice(4, ROWS, p=[0.3, 0.3, 0.2, 0.2])
    return pd.DataFrame(
        {
            "id": np.arange(1, ROWS + 1),
            "black": race == 1,
            "hisp": race == 2,
            "south": region == 1,
            "west": region == 2,
            "northeast": region == 3,
            "curban": rng.uniform(size=ROWS) < 0.75,
            "broken": rng.uniform(size=ROWS) < 0.2,
            "age80": rng.integers(15, 24, ROWS),
            "mhgc_mi": np.round(rng.normal(12 + ability, 2)),
            "fhgc_mi": np.round(rng.normal(12 + ability, 3)),
            "faminc79_th": rng.lognormal(2.9 + 0.2 * ability, 0.5),
            "numsibs": rng.poisson(3, ROWS),
            **{name: rng.normal(0.8 * ability, 0.6) for name in SCORES},
            **{name: rng.normal(2.3 + 0.5 * ability, 0.8).clip(0, 4) for name in GRADES},
        }
    )
