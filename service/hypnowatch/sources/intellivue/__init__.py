"""Philips IntelliVue Data Export: a client, and a simulated monitor to try it on.

From the bottom up: ``wire``, ``association``, ``messages`` and ``attributes`` turn bytes into values and back, and
``links`` carries them. ``session`` holds the conversation, ``roster`` names the waves and ``weaver`` puts their blocks
in order; ``receiver`` makes chunks of that. None but ``links``, ``source`` and ``player`` touches a port or a clock.
"""
