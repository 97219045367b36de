"""Sleep stagers, their training and their scoring. They take epochs and give stages, and know nothing of beds."""
