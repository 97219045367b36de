"""Delivery of alarms beyond the dashboard: Apprise, webhooks and MQTT."""
