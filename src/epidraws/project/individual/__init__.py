"""The patient-level engine: lifetimes under a system of risk equations."""
