# Loads the exported chains into coda.
@folder
files <- file.path(folder, sprintf("CODAchain%d.txt", seq_len(@chains)))
index <- file.path(folder, "CODAindex.txt")
chains <- coda::mcmc.list(lapply(files, coda::read.coda, index, quiet = TRUE))
# Then: coda::gelman.diag(chains, autoburnin = FALSE, multivariate = FALSE)
