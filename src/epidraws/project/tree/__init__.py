"""Probability trees: the expected costs and QALYs lost of an acute disease."""
