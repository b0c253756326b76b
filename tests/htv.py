"""The bundled wage sample, prepared without the package's own readers."""

from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CONFOUNDERS = [
    *("abil", "age", "motheduc", "fatheduc", "brkhme14"),
    *("sibs", "ne18", "south18", "west18", "urban18"),
]
MODIFIERS = ["ne18", "fatheduc", "abil"]


def wages():
    men = pd.read_csv(ROOT / "data" / "htv.csv").query("educ >= 12")
    return men.assign(college=(men.educ > 12).astype(int), age=men.exper + men.educ + 6)
