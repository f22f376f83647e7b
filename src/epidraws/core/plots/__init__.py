"""The look that every figure shares, and figures that suit any array of draws."""
