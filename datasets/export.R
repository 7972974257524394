# Writes the source data as R's survival package holds them. Run from this folder: Rscript export.R
save <- function(table, name) {
  write.csv(table, file.path("../msgee/datasets", name), row.names = FALSE, quote = FALSE, na = "")
}
save(survival::rhDNase, "rhdnase_raw.csv")
save(survival::colon, "colon.csv")
