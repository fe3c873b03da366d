"""`study ann`: small networks that learn dispatch and sizing from exact answers."""
