"""The HTTP and websocket service, and the dashboard that it serves."""
