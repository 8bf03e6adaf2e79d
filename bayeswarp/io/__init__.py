"""Read and write landmark files. Only the names listed here are public."""

from bayeswarp.io.read import read_landmarks, read_pair, read_points
from bayeswarp.io.spreadsheet import write_table
from bayeswarp.io.write import write_landmarks

__all__ = ["read_landmarks", "read_pair", "read_points", "write_landmarks", "write_table"]
