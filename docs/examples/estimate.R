# District poverty rates with httr. Run it beside survey.csv and census.csv, with SMALLAREA_KEY set.
library(httr)
url <- Sys.getenv("SMALLAREA_URL", "http://127.0.0.1:8000")

api <- function(verb, path, ...) {
  answer <- VERB(verb, paste0(url, "/v1/", path), add_headers(Authorization = paste("Bearer", Sys.getenv("SMALLAREA_KEY"))), ...)
  if (http_error(answer)) stop(content(answer, type = "application/json")$detail)
  answer
}
upload <- function(file) content(api("POST", "datasets", body = upload_file(file)))$id

job <- content(api("POST", "jobs", encode = "json", body = list(
  sample = upload("survey.csv"), population = upload("census.csv"), below = 12000,
  columns = list(area = "district", outcome = "income", weight = "weight",
                 covariates = list("age", "schooling", "tenure"))
)))
while (job$status %in% c("queued", "running")) {
  Sys.sleep(1)
  job <- content(api("GET", paste0("jobs/", job$id)))
}
text <- content(api("GET", paste0("jobs/", job$id, "/estimates.csv")), "text", encoding = "UTF-8")
# Keep area codes as text, so that 01001 and NA survive.
estimates <- read.csv(text = text, colClasses = c(area = "character"), na.strings = "")
write.csv(estimates, row.names = FALSE, na = "")
