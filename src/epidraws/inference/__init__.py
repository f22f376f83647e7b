"""What every estimator shares: priors, the sampler, the fit, its diagnostics and averaging."""
