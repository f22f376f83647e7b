# The model ----------------------------------------------------------------------------------------
# A group is one stratum at one starting age. Every strategy is run on every group, in every draw.
cycle_length <- @cycle_length # In years.
cycles <- @cycles
discount_rates <- c(@discount_rates) # Yearly, for each outcome in turn.
# The cycle correction. Half each is the half-cycle correction, or the trapezoid rule.
opening_weights <- @opening_weights
closing_weights <- @closing_weights
# What a one-off amount counts for, at each of the times 0 to `cycles`.
one_off_weights <- @one_off_weights

strategies <- read("@tool-strategies.csv", "character")$strategy
groups <- read("@tool-groups.csv", "character")
outcomes <- read("@tool-outcomes.csv", "character")$outcome
n_draws <- nrow(read("@tool-draws.csv"))
n_states <- nrow(read("@tool-states.csv", "character"))
n_strategies <- length(strategies)
n_groups <- nrow(groups)

# A column of a table as an array, whose indexes are the table's first columns.
as_array <- function(table, n_ids = ncol(table) - 1, column = ncol(table)) {
  places <- as.matrix(table[seq_len(n_ids)])
  values <- array(0, vapply(table[seq_len(n_ids)], max, 0))
  values[places] <- table[[column]]
  values
}
starting_people <- as_array(read("@tool-start.csv")) # [draw, strategy, group, state]
# Each is [draw, strategy, group, cycle, state], for one person. The number is the outcome's.
#   yearly_1   for a year in the state
#   extra_1    this cycle's part of a first year's extra cost, charged in full as the cycle opens
#   entry_1    charged once, at time 0
#   moves_1    expected from the cycle's moves, charged as it closes
#   staying_1  keeps those who started in a tunnel at its amount until the cycle closes
amounts <- local({
  table <- read("@tool-amounts.csv")
  sapply(names(table)[-(1:5)], function(column) as_array(table, 5, column), simplify = FALSE)
})

# What each person who is in a state at the end of cycle `time` adds to an outcome, before it is
# discounted from that time, as [draw, strategy, group, state]. Time 0 is the start.
value_at <- function(outcome, time) {
  amount <- function(part, cycle) {
    by_cycle <- amounts[[paste0(part, "_", outcome)]]
    if (is.null(by_cycle)) 0 else c(by_cycle[, , , min(cycle, dim(by_cycle)[4]), ])
  }
  value <- array(0, dim(starting_people))
  if (time == 0) {
    value <- value + one_off_weights[1] * amount("entry", 1)
  } else {
    value <- value + closing_weights[time] * cycle_length * amount("yearly", time)
  }
  if (time < cycles) {
    cycle <- time + 1
    as_it_closes <- one_off_weights[cycle + 1] * amount("moves", cycle) +
      closing_weights[cycle] * amount("staying", cycle)
    value <- value + opening_weights[cycle] * cycle_length * amount("yearly", cycle) +
      one_off_weights[cycle] * amount("extra", cycle) +
      as_it_closes / (1 + discount_rates[outcome])^cycle_length
  }
  value
}

# From the totals as [draw, strategy, group, outcome], their means beside those of epidraws.
compared_with_epidraws <- function(totals) {
  ours <- as_array(read("@tool-totals.csv")) # [draw, strategy, stratum, outcome]
  stratum_ids <- as.integer(groups$stratum_id)
  labels <- groups[-c(1, which(names(groups) %in% c("starting_age", "stratum_id")))]
  rows <- expand.grid(
    strategy = seq_len(n_strategies), stratum = unique(stratum_ids), outcome = seq_along(outcomes)
  )
  figures <- mapply(function(strategy, stratum, outcome) {
    here <- rowSums(totals[, strategy, stratum_ids == stratum, outcome, drop = FALSE])
    there <- ours[, strategy, stratum, outcome]
    c(mean(here), mean(there), max(abs(here - there)) / max(abs(there), 1e-300))
  }, rows$strategy, rows$stratum, rows$outcome)
  comparison <- data.frame(
    strategy = strategies[rows$strategy], labels[match(rows$stratum, stratum_ids), , drop = FALSE],
    outcome = outcomes[rows$outcome],
    @tool = figures[1, ], epidraws = figures[2, ], relative_difference = signif(figures[3, ], 2),
    row.names = NULL, check.names = FALSE
  )
  cat("Mean totals over", n_draws, "draws, and the largest difference in any draw:\n")
  print(comparison, digits = 9, row.names = FALSE)
  verdict <- if (all(figures[3, ] < 1e-6)) "agrees with" else "DIFFERS from"
  cat("@tool", verdict, "epidraws, at a relative 1e-6.\n")
  comparison
}
