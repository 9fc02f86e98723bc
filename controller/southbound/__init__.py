"""Everything below the engine: switches, rules, measurements and VNFs."""
