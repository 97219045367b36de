"""Everything that yields a ``Chunk``: LSL, BrainFlow, patient monitors, CSV files, recordings and the simulator.

The modules at this level are what several kinds of source share: the interface, the notices, and the timing.
"""
