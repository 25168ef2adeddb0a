"""H-infinity and regret, by Newton steps on a smoothed peak."""
