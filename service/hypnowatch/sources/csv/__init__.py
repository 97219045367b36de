"""Tables of samples. ``survey`` learns one from its first lines, and ``timing`` finds its gaps.

Those two serve finished files as well. The rest follows a file while another program writes it: ``folder`` picks the
file, ``tail`` gives its new lines, ``follower`` makes chunks of them, and ``source`` runs that on a thread.
"""
