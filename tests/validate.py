"""Run the named parts of the long checks, or all of them. A part is a file that holds some.

Words from the first one that starts with a dash are passed on to pytest.
"""

import sys
from collections import defaultdict
from itertools import takewhile
from pathlib import Path

import pytest


def parts():
    found = defaultdict(list)
    for path in Path(__file__).parent.glob("*/test_*.py"):
        if "pytest.mark.validation" in path.read_text(encoding="utf-8"):
            found[path.stem.removeprefix("test_").replace("_", "-")].append(str(path))
    return dict(sorted(found.items()))


def arguments_for(words):
    known, names = parts(), list(takewhile(lambda word: not word.startswith("-"), words))
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"No part {', '.join(unknown)}; choose from {', '.join(known)}.")
    paths = [path for name in names or known for path in known[name]]
    return ["-m", "validation", *paths, *words[len(names) :]]


if __name__ == "__main__":
    sys.exit(pytest.main(arguments_for(sys.argv[1:])))
