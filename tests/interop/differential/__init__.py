"""Random commands for Redis and Causeway, and the rules for comparing their replies."""
