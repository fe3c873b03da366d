"""`study size`: the battery with the least annual cost."""
