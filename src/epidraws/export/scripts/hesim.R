# Runs the exported transitions in hesim. The hesim-*.csv key files give each id's label.
transitions <- read.csv("hesim-transitions.csv")
start <- read.csv("hesim-start.csv")
cycle_length <- @cycle_length
cycles <- @cycles
# Stated, because hesim would take a tunnel state for an absorbing one.
absorbing <- c(@absorbing)
n_states <- max(start[["state_id"]])
ids <- c("sample", "strategy_id", "patient_id")

# hesim has one starting distribution for everyone, so each starting state is run by itself.
people_from <- function(state) {
  model <- hesim::CohortDtstmTrans$new(
    params = hesim::tparams_transprobs(transitions),
    start_stateprobs = as.numeric(seq_len(n_states) == state),
    cycle_length = cycle_length,
    absorbing = absorbing
  )
  shares <- as.data.frame(model$sim_stateprobs(cycles))
  joined <- merge(shares, start[start[["state_id"]] == state, c(ids, "people")], by = ids)
  joined[["people"]] <- joined[["people"]] * joined[["prob"]]
  joined[c(ids, "state_id", "t", "people")]
}

if (requireNamespace("hesim", quietly = TRUE)) {
  starting <- unique(start[["state_id"]][start[["people"]] > 0])
  trace <- aggregate(people ~ ., do.call(rbind, lapply(starting, people_from)), sum)
} else {
  message("The tables are read. Install hesim to run them.")
}
# For costs: hesim discounts continuously (log(1.03) for 3%), and totals by the trapezoid rule.
