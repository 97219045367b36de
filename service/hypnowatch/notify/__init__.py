"""Delivery of alarms beyond the dashboard: to phones and chat through Apprise, to webhooks and to MQTT.

The ``dispatcher`` hands events to each ``notifier``, which has one or more ``recipient``s. A recipient's ``outbox``
decides what is sent and when, and a ``transport`` sends it. The ``record`` of deliveries lets a restart carry on.
"""
