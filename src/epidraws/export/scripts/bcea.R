# Gives the decision to those of BCEA, dampack and voi that are installed, and sets what each finds
# beside what epidraws does. It leaves `analysis` for BCEA, `psa` for dampack, and for voi `outputs`
# and `parameters`, whose names bcea-parameter-key.csv explains.
@folder
# Each has a row for every draw and a column for every strategy.
cost <- as.matrix(read("bcea-cost.csv"))
eff <- as.matrix(read("bcea-eff.csv"))
strategies <- colnames(cost)
parameters <- if (file.exists(file.path(folder, "bcea-parameters.csv"))) read("bcea-parameters.csv")
threshold <- @threshold
# BCEA's ref is the strategy under evaluation, and not the comparator.
ref <- @ref
outputs <- list(e = eff, c = cost, k = threshold)

# The expected value of perfect information, and each strategy's mean net benefit.
comparison <- data.frame(
  figure = c("EVPI", paste("net benefit of", strategies)),
  epidraws = c(@evpi, @net_benefits)
)
if (requireNamespace("BCEA", quietly = TRUE)) {
  # BCEA answers only for a willingness to pay that is on its grid.
  grid <- unique(c(threshold, seq(0, 2, length.out = 501) * max(threshold, 1)))
  analysis <- BCEA::bcea(eff, cost, ref = ref, interventions = strategies, k = grid)
  at_threshold <- which(analysis$k == threshold)
  comparison$BCEA <- c(analysis$evi[at_threshold], colMeans(analysis$U[, at_threshold, , drop = FALSE]))
  # Then: summary(analysis, wtp = threshold)
}
if (requireNamespace("dampack", quietly = TRUE)) {
  names_in_r <- make.names(strategies, unique = TRUE)
  psa <- dampack::make_psa_obj(as.data.frame(cost), as.data.frame(eff), parameters, names_in_r)
  means <- summary(psa)
  means <- means[match(names_in_r, means$Strategy), ]
  comparison$dampack <- c(
    dampack::calc_evpi(psa, threshold)$EVPI, threshold * means$meanEffect - means$meanCost
  )
}
if (requireNamespace("voi", quietly = TRUE)) {
  comparison$voi <- c(voi::evpi(outputs)$evpi, rep(NA, length(strategies)))
  # Then: voi::evppi(outputs, parameters, pars = names(parameters)[1])
}
if (ncol(comparison) > 2) {
  cat("At a threshold of", format(threshold, big.mark = ",", scientific = FALSE), "\n")
  print(comparison, digits = 9, row.names = FALSE)
} else {
  message("The tables are read. Install BCEA, dampack or voi to use them.")
}
