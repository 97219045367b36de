"""Lab Streaming Layer.

``finder`` picks a bed's stream, ``inlet`` connects to it, and ``intake`` puts its samples on the time axis, as
``description`` and ``connectors`` say they are to be read. ``follower`` keeps that up all night, and ``source`` lays
any ``extra`` streams beside it. ``player`` sends a stream, and ``survey`` lists them for the user.
"""
