"""From star.dta to a table and a figure: python three_arms.py path/to/star.dta"""

import sys
from pathlib import Path

import pandas as pd

import ivrand

data = pd.read_stata(sys.argv[1])
data["arm"] = data[["control", "ssp", "sfp", "sfsp"]].idxmax(axis=1)
formula = "GPA_year1 + goodstanding_year1 + credits_earned1 ~ signup | arm + gpa0"
results = ivrand.multi_iv(formula, data, control="control").fit("auto")
print(results.summary(), results.test_equal("arm"), sep="\n")
Path("three_arms.tex").write_text(results.summary().as_latex())
results.plot().figure.savefig("three_arms.pdf")
