"""Workers on this machine, and the tasks that any worker performs."""
