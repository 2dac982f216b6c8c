# Runs a user's file, and then calls its functions on one data set after another.
#
# session.py describes the requests and the replies. This needs only base R. It keeps out of the
# global environment, which is the user's to fill or to clear.

local(envir = new.env(parent = baseenv()), {
  mark <- commandArgs(trailingOnly = TRUE)[1]
  generators <- NULL  # the kinds of random generator that the user's file has chosen

  # Run the user's file, and describe its functions.
  load_file <- function(request) {
    set.seed(1)
    source_file <- srcfilecopy(request$file, strsplit(request$text, "\n")[[1]])
    code <- parse(text = request$text, srcfile = source_file, encoding = "UTF-8")
    attributes(code) <- NULL
    eval(code, globalenv())
    generators <<- RNGkind()
    objects <- mget(sort(ls(globalenv(), all.names = TRUE), method = "radix"), globalenv())
    reply <- list(contents = describe_contents(objects))
    for (name in grep("^[._]", names(objects), value = TRUE, invert = TRUE)) {
      if (is.function(objects[[name]]) && length(formals(objects[[name]]))) {
        arguments <- formals(objects[[name]])[-1]
        has_no_default <- vapply(arguments, identical, NA, quote(expr = ))
        reply[[paste("function", name)]] <- as.character(names(arguments))
        reply[[paste("required", name)]] <- as.character(names(arguments)[has_no_default])
      }
    }
    reply
  }

  # Return texts that change with the file's objects, with R, or with the packages that it uses.
  describe_contents <- function(objects) {
    is_function <- vapply(objects, is.function, NA)
    exactly <- c("keepInteger", "keepNA", "digits17")
    objects[is_function] <- lapply(objects[is_function], deparse, control = exactly)
    path <- tempfile()
    on.exit(unlink(path))
    writeBin(serialize(objects, NULL, version = 2)[-(1:14)], path)  # without the header
    checksum <- tools::md5sum(path)

    code <- as.character(unlist(objects[is_function]))
    mention <- "[[:alnum:].]+(?=::)|(?:library|require)\\(\"?\\K[[:alnum:].]+"
    mentioned <- unlist(regmatches(code, gregexpr(mention, code, perl = TRUE)))
    packages <- sort(unique(c(loadedNamespaces(), mentioned)), method = "radix")
    versions <- vapply(packages, function(package) {
      tryCatch(format(utils::packageVersion(package)), error = function(error) "absent")
    }, "")
    c(checksum, R.version.string, paste(packages, versions))
  }

  # Call one of the user's functions on a data set.
  estimate <- function(request) {
    data <- request$data
    attr(data, "row.names") <- .set_row_names(length(data[[1]]))
    class(data) <- "data.frame"
    set.seed(request$seed, generators[1], generators[2])
    # The data go by name, so that an error's call does not spell them out.
    call <- as.call(c(as.name(request$name), quote(.data), request$arguments))
    as_reply(as_columns(eval(call, list(.data = data), globalenv())))
  }

  # Return a function's result as a list with `term`, `estimate` and any further columns.
  as_columns <- function(result) {
    if (is.matrix(result) || is.data.frame(result)) {
      return(table_columns(result))
    }
    if (is.object(result) && !is.atomic(result)) {  # a fitted model
      result <- list(estimate = stats::coef(result), vcov = as.matrix(stats::vcov(result)))
    }
    if (!is.list(result) && !is.null(names(result))) {
      return(list(term = names(result), estimate = result))
    }
    term <- if (is.list(result)) names(result[["estimate"]])
    if (is.null(term)) {
      stop("return estimates that are named by their terms, as in c(x = 1.2), or a list with ",
           "such a vector as 'estimate', a table of coefficients or a fitted model", call. = FALSE)
    }
    c(list(term = term), Map(in_order_of_terms, result, names(result), list(term)))
  }

  # Return a vector or a covariance matrix in the terms' order, by its names if it has any.
  in_order_of_terms <- function(values, name, term) {
    is_matrix <- name == "vcov"
    if (is_matrix) values <- as.matrix(values)
    labels <- if (is_matrix) rownames(values) else names(values)
    positions <- if (is.null(labels)) seq_len(NROW(values)) else match(term, labels)
    if (length(positions) != length(term) || anyNA(positions)) {
      stop("'", name, "' must have a value for each term of 'estimate'", call. = FALSE)
    }
    if (is_matrix) values[positions, positions] else values[positions]
  }

  # Read a table such as coef(summary(fit)) or broom::tidy(fit), by the names of its columns.
  table_columns <- function(table) {
    headings <- gsub("[^a-z0-9]+", "_", tolower(colnames(table)))
    known <- grep("^(term|estimate|std_error|conf_low|conf_high|p_value_.+)$", headings)
    columns <- lapply(known, function(j) if (is.matrix(table)) table[, j] else table[[j]])
    names(columns) <- headings[known]
    if (is.null(columns[["term"]])) columns$term <- rownames(table)
    if (is.null(columns[["estimate"]]) || is.null(columns[["term"]])) {
      stop("a table needs a column 'estimate', and its terms as row names or in a column 'term'",
           call. = FALSE)
    }
    columns
  }

  # Return the columns as text, with the numbers at full precision.
  as_reply <- function(columns) {
    term <- enc2utf8(gsub("`", "", as.character(columns[["term"]]), fixed = TRUE))
    if (anyDuplicated(term)) {
      stop("the term ", term[anyDuplicated(term)], " is returned twice", call. = FALSE)
    }
    numbers <- lapply(columns[names(columns) != "term"], function(values) {
      if (!is.numeric(values) && !all(is.na(values))) {
        stop("estimates and standard errors must be numbers", call. = FALSE)
      }
      sprintf("%.17g", as.double(values))
    })
    c(list(term = term), numbers)
  }

  as_error <- function(error) {
    message <- enc2utf8(conditionMessage(error))
    list(error = gsub("[\001-\037]", " ", message, useBytes = TRUE))
  }

  send <- function(reply) {
    parts <- character()
    for (name in names(reply)) {
      parts[name] <- paste(c(name, reply[[name]]), collapse = "\037")
    }
    while (sink.number() > 0) sink()  # the user's code may have left the output diverted
    writeLines(paste0(mark, paste(parts, collapse = "\036")), useBytes = TRUE)
    flush(stdout())
  }

  # Wait for requests, and return their size in bytes, or nothing if there will be no more.
  # The connection is opened each time, since the user's code may close all connections.
  next_size <- function() {
    input <- file("stdin", "r")
    on.exit(close(input))
    as.numeric(readLines(input, n = 1))
  }

  options(warn = 1)
  requests <- tempfile("mcsim-request")  # R deletes it when it quits
  send(list(path = requests))
  answer <- load_file
  while (length(size <- next_size())) {
    for (request in unserialize(readBin(requests, "raw", size))) {
      send(tryCatch(answer(request), error = as_error))
    }
    answer <- estimate
  }
})
