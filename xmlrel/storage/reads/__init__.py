"""A snapshot in; rows, text and markup out. Nothing here writes."""
