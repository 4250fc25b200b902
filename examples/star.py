"""Reproduce the real-data table of Ren's paper.

Usage: python examples/star.py path/to/star.dta

The file holds the Student Achievement and Retention trial (Angrist, Lang and
Oreopoulos 2009). docs/replication.md says where to get it.
"""

import argparse
from pathlib import Path

import pandas as pd

import ivrand

FORMULA = """
    goodstanding_year1 ~ signup | z + female + age + gpa0 + english + hcom + chooseUTM
    + graddeg + finish4 + lm_rarely + lm_never + mom1 + mom2 + dad1 + dad2
"""


def existing_file(text: str) -> Path:
    """Check a path given on the command line."""
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"no file {text}; give the path of star.dta")
    return Path(text)


def star_model(path: Path) -> ivrand.RandomizedIV:
    """Return the model on the sample that gives the paper's table."""
    data = pd.read_stata(path).dropna(subset=["hcom", "goodstanding_year1"])
    first_choice = data["chooseUTM"].astype(float)
    data = data.assign(
        z=1 - data["control"], chooseUTM=first_choice.fillna(first_choice.mean())
    )
    return ivrand.iv(FORMULA, data)


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce the paper's STAR table.")
    parser.add_argument("path", type=existing_file, help="the file star.dta")
    model = star_model(parser.parse_args().path)
    print("Effect  Method  Estimate  95% interval     Variance reduction")
    for estimand in ("cate", "mcate"):
        for row in model.compare(estimand=estimand).table.itertuples():
            print(
                f"{estimand.upper():<8}{row.Index:<8}{row.estimate:8.3f}  "
                f"[{row.ci_lower:6.3f}, {row.ci_upper:5.3f}]  "
                f"{row.variance_reduction:.3f}"
            )


if __name__ == "__main__":
    main()
