"""Print the lower bounds in setup.cfg as exact pins, one a line."""

import configparser
import re

setup = configparser.ConfigParser()
setup.read("setup.cfg")
wanted = [
    setup["options"]["install_requires"],
    *setup["options.extras_require"].values(),
]
for name, version in sorted(set(re.findall(r"([\w-]+)>=([\d.]+)", " ".join(wanted)))):
    print(f"{name}=={version}")
