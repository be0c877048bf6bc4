"""Where the twins of a mode may lie: its images, and the aliases of a period."""
