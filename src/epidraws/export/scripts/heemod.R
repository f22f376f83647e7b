# Runs the whole model in heemod, and sets its totals beside those of epidraws. It leaves:
#   model   the result of run_model, for the first draw and the first group
#   psa     the result of run_psa, with a run for each draw and group
#   totals  discounted, as [draw, strategy, group, outcome]
# The heemod-*.csv key files give each id's label.
#
# heemod's "life-table" method discounts both halves of a cycle from its start, which makes a
# discounted total higher than the trapezoid rule does, by about half a cycle's discount. So the
# cycle correction is put into the state values, and each time is counted once, with "beginning".
# The totals should then be the same.
@folder
@cohort
transitions <- as_array(read("heemod-transitions.csv")) # [draw, strategy, group, cycle, from, to]
start <- starting_people
states <- paste0("state_", seq_len(n_states))
# heemod refuses a cohort of nobody, so an empty group is run as one person who counts for nothing.
is_empty <- apply(start == 0, 1:3, all)
# For each outcome, [draw, strategy, group, state, time].
state_values <- lapply(seq_along(outcomes), function(outcome) {
  array(sapply(0:cycles, function(time) value_at(outcome, time) * c(!is_empty)), c(dim(start), cycles + 1))
})

# One key stands for both draw and group: heemod 1.1.0 mixes up varied parameters that are equal.
draw_of <- function(key) (key - 1) %/% n_groups + 1
group_of <- function(key) (key - 1) %% n_groups + 1
probability <- function(key, strategy, time, from, to) {
  transitions[cbind(draw_of(key), strategy, group_of(key), pmin(time, dim(transitions)[4]), from, to)]
}
people <- function(key, strategy, state) start[cbind(draw_of(key), strategy, group_of(key), state)]
state_value <- function(key, strategy, time, state, outcome) {
  state_values[[outcome]][cbind(draw_of(key), strategy, group_of(key), state, time)]
}

# heemod -------------------------------------------------------------------------------------------
if (requireNamespace("heemod", quietly = TRUE)) {
  library(heemod)
  # heemod uses these as names in R code, so the users' own labels stay in the key files.
  strategy_names <- paste0("strategy_", seq_len(n_strategies))
  value_names <- paste0("outcome_", seq_along(outcomes))

  is_possible <- apply(transitions > 0, 5:6, any)
  cells <- Map(
    function(from, to) {
      if (is_possible[from, to]) bquote(probability(key, strategy_id, model_time, .(from), .(to))) else 0
    },
    rep(seq_len(n_states), each = n_states), rep(seq_len(n_states), n_states)
  )
  state_of <- function(state) {
    values <- lapply(seq_along(outcomes), function(outcome) {
      bquote(discount(
        state_value(key, strategy_id, model_time, .(state), .(outcome)),
        r = .(discount_rates[outcome]), period = .(1 / cycle_length), linear = TRUE
      ))
    })
    do.call(define_state, setNames(values, value_names))
  }
  any_strategy <- do.call(define_strategy, c(
    list(transition = do.call(define_transition, c(cells, list(state_names = states)))),
    setNames(lapply(seq_len(n_states), state_of), states)
  ))
  init <- lapply(seq_len(n_states), function(state) bquote(people(key, strategy_id, .(state))))
  init[[1]] <- bquote(.(init[[1]]) + is_empty[cbind(draw_of(key), strategy_id, group_of(key))])
  model <- do.call(run_model, c(
    setNames(rep(list(any_strategy), n_strategies), strategy_names),
    list(
      parameters = define_parameters(key = 1, strategy_id = match(strategy, strategy_names)),
      init = do.call(define_init, setNames(init, states)),
      cycles = cycles + 1, method = "beginning", # That counts the times 0 to `cycles`.
      cost = as.name(value_names[@cost]), effect = as.name(value_names[@effect])
    )
  ))

  n_runs <- n_draws * n_groups
  message("heemod makes ", n_runs * n_strategies, " runs, one at a time. For fewer, export fewer draws.")
  psa <- run_psa(model, define_psa(key ~ define_distribution(function(x) seq_along(x))), N = n_runs)
  runs <- psa$psa
  places <- cbind(draw_of(runs$key), match(runs$.strategy_names, strategy_names), group_of(runs$key))
  totals <- array(0, c(n_draws, n_strategies, n_groups, length(outcomes)))
  for (outcome in seq_along(outcomes)) totals[cbind(places, outcome)] <- runs[[value_names[outcome]]]
  comparison <- compared_with_epidraws(totals)
} else {
  message("The tables are read. Install heemod to run them.")
}
