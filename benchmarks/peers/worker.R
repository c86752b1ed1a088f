# Runs an R peer for process.py, which describes the exchange.
arguments <- commandArgs(trailingOnly = TRUE)
peer <- arguments[1]
folder <- arguments[2]
if (!suppressMessages(suppressWarnings(require(peer, character.only = TRUE, quietly = TRUE)))) quit()

read <- function(name) {
  file <- file.path(folder, name)
  readBin(file, "double", file.size(file) / 8)
}
log_link <- function(name, variance, deviance) {
  family <- poisson()
  family$family <- name
  family$variance <- variance
  family$dev.resids <- function(y, mu, wt) wt * deviance(y, mu)
  family$aic <- function(...) NA
  family
}
tweedie <- function() log_link("tweedie", function(mu) mu^1.5, function(y, mu) 4 * (sqrt(y) - sqrt(mu))^2 / sqrt(mu))
negative_binomial <- function() {  # glmnet needs theta given, so it comes from the unpenalized fit
  MASS::negative.binomial(suppressWarnings(MASS::glm.nb(y ~ X))$theta)
}
load_problem <- function() evalq({
  settings <- as.list(setNames(read("settings"), c("n", "p", "family", "free", "standardize", "sparse")))
  y <- read("y")
  X <- if (settings$sparse) {
    Matrix::sparseMatrix(i = read("rows"), p = read("starts"), x = read("values"), index1 = FALSE,
                         dims = c(settings$n, settings$p))
  } else {
    matrix(read("values"), settings$n)
  }
  family <- switch(settings$family + 1, "gaussian", "binomial", "poisson", Gamma("log"), tweedie(), negative_binomial(),
                   "cox", "multinomial", "multinomial", "mgaussian")
  grouping <- if (settings$family == 8) "grouped" else "ungrouped"
  if (identical(family, "mgaussian")) y <- matrix(y, settings$n, byrow = TRUE)
  if (identical(family, "cox")) y <- survival::Surv(abs(y), y > 0)  # a censored time comes as its negative

  factor <- as.numeric(seq_len(settings$p) > settings$free)
  lambda <- read("lambdas") * mean(factor)  # glmnet rescales the factors to average 1, which this undoes
  if (peer == "glmnet" && length(lambda)) glmnet.control(fdev = 0, devmax = 1)  # keep the whole grid
}, globalenv())
load_problem()

lasso <- function(fitter, tolerance, alpha = 1) {
  fitter(X, y, family = family, lambda = lambda, penalty.factor = factor, standardize = settings$standardize == 1,
         thresh = tolerance, maxit = 1e7, alpha = alpha, type.multinomial = grouping)
}
coefficients <- function(fit, ...) {  # those of several outcomes end to end, each with its intercept first
  found <- coef(fit, ...)
  as.matrix(if (is.list(found)) do.call(rbind, found) else found)
}
jobs <- list(
  load = list(run = function(tolerance) load_problem(), result = function(fit) 0),
  path = list(run = function(tolerance) lasso(glmnet, tolerance), result = coefficients),
  net = list(run = function(tolerance) lasso(glmnet, tolerance, 0.5), result = coefficients),
  cv = list(run = function(tolerance) lasso(cv.glmnet, tolerance), result = function(fit) fit$cvm),
  choose = list(run = function(tolerance) { set.seed(1); cv.glmnet(X, y, family = family, type.multinomial = grouping) },
                result = function(fit) coefficients(fit, s = "lambda.min")),
  subsets = list(run = function(tolerance) regsubsets(X, y, nvmax = settings$p), result = function(fit) summary(fit)$rss)
)

cat("ready ", format(packageVersion(peer)), "\n", sep = "")
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, " ")[[1]]
  job <- jobs[[words[1]]]
  seconds <- c()
  while (sum(seconds) < as.numeric(words[3]) || !length(seconds)) {
    start <- Sys.time()  # system.time counts whole milliseconds
    fit <- job$run(as.numeric(words[2]))
    seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
  }
  writeBin(as.numeric(job$result(fit)), file.path(folder, paste0(peer, ".out")))
  cat(median(seconds), "\n")
  flush(stdout())
}
