"""Jobs: reading and checking them, expanding them into runs, and scoring those."""
