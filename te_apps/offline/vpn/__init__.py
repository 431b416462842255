"""VPN demands on few, balanced LSPs. `planner.plan_vpns` is the way in, with `model`'s values."""
