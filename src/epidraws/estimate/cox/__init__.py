"""Cox regression, the risk scores that it gives, and their validation."""
