"""From the bytes of a file to its cells. `opening.py` finds the format and calls its reader."""
