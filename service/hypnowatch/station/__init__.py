"""Many bedside machines at one desk, over NATS.

A bedside runs ``uplink`` and ``answers``. A station runs ``downlink``, ``roster``, ``claims`` and ``station``.
Both use ``link`` and ``protocol``.
"""
