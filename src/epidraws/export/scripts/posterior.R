# Loads the exported chains into posterior.
@folder
file <- file.path(folder, "posterior.csv")
draws <- posterior::as_draws_df(read.csv(file, check.names = FALSE, encoding = "UTF-8"))
# Then: posterior::summarise_draws(draws)
