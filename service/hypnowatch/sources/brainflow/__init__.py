"""Amplifiers driven directly through BrainFlow, which is the extra ``hypnowatch[brainflow]``.

``boards`` says how a board is reached and what its rows hold. ``driver`` is the process that talks to it, and
``source`` starts that process, reads it, and starts it again.
"""
