"""Lab Streaming Layer.

``discovery`` chooses a bed's stream, ``connection`` reads one outlet, and ``stream`` reconnects all night. ``source``
puts a bed's streams side by side, and ``player`` sends one. ``network`` loads and configures liblsl.
"""
