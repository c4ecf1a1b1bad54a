"""Find the parts of a valid XPath that cannot mean what they seem to, and write what would.

The input is a checked tree and a catalog; the output is suspects. No stored value is read here: a suspect that
rests on one names the evidence that would convict it, which `lint/linter.py` gathers. No answer is changed.
"""
