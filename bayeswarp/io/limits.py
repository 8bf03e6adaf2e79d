"""Size limits, checked before anything of that size is allocated."""

from bayeswarp.base.errors import InputError

MAX_BYTES = 128 * 2**20
MAX_LINES = 5_000_000
MAX_CELLS = 20_000_000
MAX_LANDMARKS = 100_000
MAX_POINTS = 2_000_000
# Strings, vectors and lists in an R file, each of which is slow to parse.
MAX_OBJECTS = 250_000
# Names, numbers, marks and spaces in the text of one tree: about eight for each tip.
MAX_TOKENS = 5_000_000


def check_limit(where: str, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{where}: {count:,} {what} is more than the limit of {limit:,}.")
