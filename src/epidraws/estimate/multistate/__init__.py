"""Transition rates from cohorts that are seen only at the start and the end."""
