"""A model that can be run again with other inputs, and the analyses that follow from that."""
