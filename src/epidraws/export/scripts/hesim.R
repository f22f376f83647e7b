# Runs the whole model in hesim, and sets its totals beside those of epidraws. It leaves:
#   models      a CohortDtstmTrans for each state that anybody starts in
#   state_values  a StateVals for each outcome
#   trace       the people in each state at each time
#   totals      discounted, as [draw, strategy, group, outcome]
# The hesim-*.csv key files give each id's label. hesim calls a draw a sample, and a group a patient.
#
# Two of hesim's conventions are turned into those of epidraws, so the totals should be the same:
# - It discounts continuously, so a yearly rate r is given to it as log(1 + r).
# - Its trapezoid rule gives a time one value, where a value that changes belongs to a cycle. So the
#   cycle correction is put into the state values, and hesim sums them with "riemann_left".
@folder
@cohort
transitions <- read("hesim-transitions.csv")
start <- read("hesim-start.csv")
# Stated, because hesim would take a tunnel state for an absorbing one.
absorbing <- c(@absorbing)
# hesim gives no value to an absorbing state, so it is told only of those that need none.
is_charged <- Reduce(`|`, lapply(amounts, function(amount) apply(amount != 0, 5, any)))
unvalued <- as.integer(setdiff(absorbing, which(is_charged)))
valued <- setdiff(seq_len(n_states), unvalued)

# hesim --------------------------------------------------------------------------------------------
state_values_of <- function(outcome) {
  by_time <- lapply(0:cycles, function(time) value_at(outcome, time)[, , , valued, drop = FALSE])
  # A new interval starts only where the values change, and half a cycle early against rounding.
  is_new <- c(TRUE, !mapply(identical, by_time[-1], by_time[-(cycles + 1)]))
  intervals <- hesim::time_intervals(pmax(which(is_new) - 1.5, 0) * cycle_length)
  shape <- c(n_draws, n_strategies, n_groups, length(valued), nrow(intervals))
  by_row <- aperm(array(unlist(by_time[is_new]), shape))
  ids <- expand.grid(
    time = intervals$time_id, state = valued, group = seq_len(n_groups),
    strategy = seq_len(n_strategies)
  )
  hesim::StateVals$new(hesim::tparams_mean(
    value = matrix(by_row / cycle_length, ncol = n_draws), # hesim's values are yearly.
    strategy_id = ids$strategy, n_strategies = n_strategies,
    patient_id = ids$group, n_patients = n_groups,
    state_id = ids$state, n_states = length(valued),
    time_id = ids$time, time_intervals = intervals, n_times = nrow(intervals)
  ))
}

if (requireNamespace("hesim", quietly = TRUE)) {
  parameters <- hesim::tparams_transprobs(transitions)
  state_values <- setNames(lapply(seq_along(outcomes), state_values_of), outcomes)
  totals <- array(0, c(n_draws, n_strategies, n_groups, length(outcomes)))
  models <- list()
  people <- 0
  # hesim has one starting distribution for everyone, so each starting state is run by itself.
  for (state in union(which(apply(starting_people > 0, 4, any)), if (!any(starting_people > 0)) 1)) {
    model <- hesim::CohortDtstmTrans$new(
      params = parameters, start_stateprobs = as.numeric(seq_len(n_states) == state),
      cycle_length = cycle_length, absorbing = unvalued
    )
    models[[paste0("state_", state)]] <- model
    # "riemann_left" leaves out the last time, so the run goes one cycle past the horizon.
    shares <- model$sim_stateprobs(cycles + 1)
    starters <- function(rows) starting_people[cbind(rows$sample, rows$strategy_id, rows$patient_id, state)]
    people <- people + shares$prob * starters(shares)
    for (outcome in seq_along(outcomes)) {
      by_state <- hesim::sim_ev(
        shares, state_values[[outcome]],
        dr = log(1 + discount_rates[outcome]), integrate_method = "riemann_left"
      )
      # Its rows run through the states, then the groups, the strategies and the draws.
      summed <- colSums(matrix(by_state$value * starters(by_state), nrow = length(valued)))
      totals[, , , outcome] <- totals[, , , outcome] + c(aperm(array(summed, dim(totals)[3:1])))
    }
  }
  is_within_horizon <- shares$t < (cycles + 0.5) * cycle_length
  columns <- c(as.list(shares)[c("sample", "strategy_id", "patient_id", "state_id", "t")], people = list(people))
  trace <- as.data.frame(lapply(columns, `[`, is_within_horizon))
  comparison <- compared_with_epidraws(totals)
} else {
  message("The tables are read. Install hesim to run them.")
}
