"""Philips IntelliVue Data Export: a client, and a simulated monitor to try it on.

``transport`` carries bytes, and ``messages``, ``attributes`` and ``inops`` say what they mean. ``session`` keeps up
the conversation, ``reassembly`` puts the wave blocks in order, and ``receiver`` makes chunks of them. ``source`` joins
these.
"""
