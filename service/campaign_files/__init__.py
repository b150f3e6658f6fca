"""Files of campaigns, and applying one to a running service."""
