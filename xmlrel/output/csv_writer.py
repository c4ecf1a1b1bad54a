"""Tell the cells of a CSV file that a spreadsheet would run."""

import re

begins_as_formula = re.compile(r"[\t\r]|\s*[-+=@]").match
is_number = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII).fullmatch
"""A signed number begins as a formula does, and is harmless. Both are bare matchers, as they see every cell."""
