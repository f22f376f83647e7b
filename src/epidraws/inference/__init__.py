"""The sampler, fits, diagnostics and model averaging."""
