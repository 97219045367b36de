"""Lab Streaming Layer.

``discovery`` chooses a bed's stream, ``connection`` reads one outlet, and ``stream`` reconnects all night. ``source``
puts a bed's streams side by side, and ``markers`` adds other programs' markers to any source. ``player`` sends a
stream, and ``network`` loads and configures liblsl.
"""
