"""Sleep stagers, their training and their scoring."""
