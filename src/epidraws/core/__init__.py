"""What every other package builds on: draws, results, errors, files and the style of plots."""
