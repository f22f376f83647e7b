# The files lie beside this script, whether it is sourced or run by Rscript, and from wherever.
folder <- local({
  sourced <- Filter(is.character, lapply(sys.frames(), function(frame) frame$ofile))
  run <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
  scripts <- c(rev(unlist(sourced)), gsub("~+~", " ", run, fixed = TRUE))
  folders <- c(dirname(scripts), ".")
  found <- folders[file.exists(file.path(folders, "about-@tool.txt"))]
  if (length(found) == 0) stop("Source this file, or first setwd() to its folder.")
  normalizePath(found[1])
})
# Labels stay text: "NA" is no missing value, and the apostrophe that guards a spreadsheet goes.
read <- function(file, classes = "numeric") {
  table <- read.csv(
    file.path(folder, file),
    colClasses = classes, check.names = FALSE, na.strings = character(), encoding = "UTF-8"
  )
  unguarded <- function(text) sub("^'([-=+@\t\r])", "\\1", text)
  if (identical(classes, "character")) table[] <- lapply(table, unguarded)
  setNames(table, unguarded(names(table)))
}
