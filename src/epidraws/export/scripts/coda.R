# Loads the exported chains into coda.
files <- sprintf("CODAchain%d.txt", seq_len(@chains))
chains <- coda::mcmc.list(lapply(files, coda::read.coda, "CODAindex.txt", quiet = TRUE))
# Then: coda::gelman.diag(chains, autoburnin = FALSE, multivariate = FALSE)
