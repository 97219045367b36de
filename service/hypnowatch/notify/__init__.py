"""Delivery of alarms beyond the dashboard: to phones and chat through Apprise, to webhooks and to MQTT.

``outbox`` decides what to send and when, ``messages`` words it, ``transports`` sends it, and ``dispatcher`` runs them.
"""
