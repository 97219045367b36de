"""Follows a CSV file while another program writes it.

``folder`` picks the file and ``tail`` gives its new lines. ``rows`` reads them as ``survey`` found them to be written,
and ``table`` places them in time. ``follower`` joins these, and ``source`` keeps it off the bed's thread.
"""
