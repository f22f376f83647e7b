"""Decision analysis of costs and effects."""
