# Loads the exported costs and effects, each with a row for every draw and a column for every strategy.
read <- function(file) {
  table <- read.csv(file, check.names = FALSE, encoding = "UTF-8")
  setNames(table, sub("^'([-=+@])", "\\1", names(table)))
}
cost <- as.matrix(read("bcea-cost.csv"))
eff <- as.matrix(read("bcea-eff.csv"))
strategies <- colnames(cost)
parameters <- if (file.exists("bcea-parameters.csv")) read("bcea-parameters.csv")
threshold <- @threshold
# BCEA's ref is the strategy under evaluation, and not the comparator.
ref <- @ref

if (requireNamespace("BCEA", quietly = TRUE)) {
  analysis <- BCEA::bcea(eff, cost, ref = ref, interventions = strategies, Kmax = 2 * threshold)
}
if (requireNamespace("dampack", quietly = TRUE)) {
  psa <- dampack::make_psa_obj(as.data.frame(cost), as.data.frame(eff), parameters, strategies)
}
outputs <- list(e = eff, c = cost, k = threshold) # For voi::evpi(outputs).
