"""Print the lower bounds in setup.cfg as exact pins, one a line."""

import configparser
import re

setup = configparser.ConfigParser()
setup.read("setup.cfg")
wanted = [
    setup["options"]["install_requires"],
    *setup["options.extras_require"].values(),
]
bounds = re.findall(r"([\w-]+(?:\[[\w,]+\])?)>=([\d.]+)", " ".join(wanted))
for name, version in sorted(set(bounds)):
    print(f"{name}=={version}")
