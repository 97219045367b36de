"""The HTTP routes, the websockets, the login and the dashboard's files.

It knows the beds only through ``live.backend.Backend``, so a bedside machine and a station share all of it.
"""
