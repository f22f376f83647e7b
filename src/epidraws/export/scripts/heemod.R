# Runs the exported transitions in heemod. The heemod-*.csv key files give each id's label.
as_array <- function(table) {
  places <- as.matrix(table[-ncol(table)])
  values <- array(0, apply(places, 2, max))
  values[places] <- table[[ncol(table)]]
  values
}
transitions <- as_array(read.csv("heemod-transitions.csv"))
start <- as_array(read.csv("heemod-start.csv"))
cycle_length <- @cycle_length
cycles <- @cycles
n_draws <- dim(start)[1]
n_groups <- dim(start)[3]
states <- paste0("state_", seq_len(dim(start)[4]))

# One key stands for both draw and group: heemod 1.1.0 mixes up varied parameters that are equal.
draw_of <- function(key) (key - 1) %/% n_groups + 1
group_of <- function(key) (key - 1) %% n_groups + 1
probability <- function(key, strategy, time, from, to) {
  transitions[cbind(draw_of(key), strategy, group_of(key), pmin(time, dim(transitions)[4]), from, to)]
}
people <- function(key, strategy, state) start[cbind(draw_of(key), strategy, group_of(key), state)]

# Each state counts its own years. Put your costs and utilities in their place.
run_strategy <- function(strategy) {
  n <- seq_along(states)
  cells <- Map(
    function(from, to) bquote(probability(key, .(strategy), model_time, .(from), .(to))),
    rep(n, each = length(n)), rep(n, length(n))
  )
  values <- lapply(n, function(state) {
    do.call(heemod::define_state, setNames(as.list(cycle_length * (n == state)), paste0("years_", n)))
  })
  model <- do.call(heemod::define_strategy, c(
    list(transition = do.call(heemod::define_transition, c(cells, list(state_names = states)))),
    setNames(values, states)
  ))
  init <- lapply(n, function(state) bquote(people(key[1], .(strategy), .(state))))
  result <- heemod::run_model(
    model = model,
    parameters = heemod::define_parameters(key = 1),
    init = do.call(heemod::define_init, setNames(init, states)),
    cycles = cycles, cost = years_1, effect = years_2, method = "life-table"
  )
  keys <- heemod::define_psa(key ~ heemod::define_distribution(function(x) seq_along(x)))
  heemod::run_psa(result, keys, N = n_draws * n_groups)
}

if (requireNamespace("heemod", quietly = TRUE)) {
  psa <- lapply(seq_len(dim(start)[2]), run_strategy)
} else {
  message("The tables are read. Install heemod to run them.")
}
