"""`study expand`: more turbines, and a battery, behind the same transformer."""
