"""The posterior of a model's unknown inputs, given targets that it should reproduce."""
