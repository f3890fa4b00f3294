"""Makes observations: in this process or on Ray, whole runs or batch by batch."""
