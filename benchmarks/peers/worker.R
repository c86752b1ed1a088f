# Runs an R peer for process.py, which describes the exchange.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
folder <- arguments[2]
if (!suppressMessages(suppressWarnings(require(peer, character.only = TRUE, quietly = TRUE)))) quit()

read <- function(name) {
  file <- file.path(folder, name)
  readBin(file, "double", file.size(file) / 8)
}
settings <- as.list(setNames(read("settings"), c("n", "p", "family", "free", "standardize", "sparse")))
y <- read("y")
family <- c("gaussian", "binomial", "poisson")[settings$family + 1]
X <- if (settings$sparse) {
  Matrix::sparseMatrix(i = read("rows"), p = read("starts"), x = read("values"), index1 = FALSE,
                       dims = c(settings$n, settings$p))
} else {
  matrix(read("values"), settings$n)
}

lasso <- function(fitter, tolerance) {
  glmnet.control(fdev = 0, devmax = 1)  # keep the whole grid
  factor <- as.numeric(seq_len(settings$p) > settings$free)
  # glmnet rescales the factors to average 1, which the grid undoes.
  fitter(X, y, family = family,
         lambda = read("lambdas") * mean(factor),
         penalty.factor = factor, standardize = settings$standardize == 1, thresh = tolerance, maxit = 1e7)
}
jobs <- list(
  path = list(run = function(tolerance) lasso(glmnet, tolerance), result = function(fit) as.matrix(coef(fit))),
  cv = list(run = function(tolerance) lasso(cv.glmnet, tolerance), result = function(fit) fit$cvm),
  choose = list(run = function(tolerance) { set.seed(1); cv.glmnet(X, y, family = family) },
                result = function(fit) as.matrix(coef(fit, s = "lambda.min"))),
  subsets = list(run = function(tolerance) regsubsets(X, y, nvmax = settings$p), result = function(fit) summary(fit)$rss)
)

cat("ready ", format(packageVersion(peer)), "\n", sep = "")
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, " ")[[1]]
  job <- jobs[[words[1]]]
  seconds <- system.time(fit <- job$run(as.numeric(words[2])))[["elapsed"]]
  writeBin(as.numeric(job$result(fit)), file.path(folder, paste0(peer, ".out")))
  cat(seconds, "\n")
  flush(stdout())
}
