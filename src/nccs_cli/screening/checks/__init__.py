"""Everything that can put the guarantee of a selection in doubt. Start with `doubts.py`."""
