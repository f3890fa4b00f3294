"""Where a problem's points live, and the linear constraints on them."""
