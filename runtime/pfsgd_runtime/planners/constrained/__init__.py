"""Plans that keep constraints and rates, and take decisions."""
