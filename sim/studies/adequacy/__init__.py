"""`study adequacy`: how often generation falls short, with wind and storage."""
