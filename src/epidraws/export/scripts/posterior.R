# Loads the exported chains into posterior.
draws <- posterior::as_draws_df(read.csv("posterior.csv", check.names = FALSE, encoding = "UTF-8"))
# Then: posterior::summarise_draws(draws)
