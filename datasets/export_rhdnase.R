# Writes the source data as R's survival package holds them. Run from this folder:
# Rscript export_rhdnase.R
write.csv(survival::rhDNase, "rhdnase_raw.csv", row.names = FALSE, quote = FALSE, na = "")
