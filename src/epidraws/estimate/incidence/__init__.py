"""Incidence rates from events and follow-up: a log-linear model with a time offset."""
