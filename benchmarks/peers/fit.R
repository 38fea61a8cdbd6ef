# R's side of a race. It reads and answers as fit.py does.

suppressMessages(library(forecast))
input <- file("stdin", "r")
while (length(path <- readLines(input, 1))) {
  rows <- as.matrix(read.table(path))
  spent <- system.time(for (i in seq_len(nrow(rows))) auto.arima(unname(rows[i, ])))
  cat(spent[["user.self"]] + spent[["sys.self"]], "\n")
  flush(stdout())
}
