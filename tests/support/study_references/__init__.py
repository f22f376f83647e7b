"""The bundled studies' headline figures, worked out again from their tables and draws.

Nothing here imports epidraws. Each module follows the manual's account of its study, in plain
NumPy, so a mistake in an engine or in the wiring of a study file shows as a difference.
"""
