# The R side of rscript.py. An input file holds the number of axes, their lengths, then the values.
read_array <- function(path) {
  raw <- readBin(path, "double", file.size(path) / 8)
  axes <- raw[1]
  values <- raw[-seq_len(axes + 1)]
  if (axes > 1) array(values, raw[1 + seq_len(axes)]) else values
}

inputs <- Sys.glob("*.in")
given <- setNames(lapply(inputs, read_array), sub("\\.in$", "", inputs))
arguments <- commandArgs(trailingOnly = TRUE)

hand_back <- function(...) {
  results <- list(...)
  for (name in names(results)) writeBin(as.double(results[[name]]), paste0(name, ".out"))
}

now <- function() as.double(Sys.time())
cpu <- function() sum(proc.time()[1:2])
