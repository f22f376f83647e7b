"""The names under which a folder's manifest lists each kind of output.

A writer replaces the files that it wrote before, and no other's. The names are in users' folders,
so they never change.
"""

RESULTS_WRITER = "results"
DIAGNOSTICS_WRITER = "diagnostics"
# A decision alone, from draws that were made elsewhere.
DECISION_WRITER = "cea"

# The kind of the netCDF file that holds a study's model, and the stem of its name.
MODEL_KIND = "model"
